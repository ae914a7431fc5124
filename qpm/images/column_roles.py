"""Decides which columns of a table or a data frame hold pixels, labels and names."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from qpm.common.errors import InputError
from qpm.common.text import suggestion
from qpm.images.folders import listed
from qpm.images.imageset import RowFormat

_LABEL_WORDS = ("label", "labels", "class", "target", "category", "digit")
_NAME_WORDS = ("name", "file", "filename", "path", "image", "item", "id", "imageid", "index")
_SPLIT_WORDS = ("usage", "split", "set", "subset", "fold", "partition")
# These count only above whole numbers or text, since a measurement may have such a name too.
_LIKELY_LABEL = re.compile(
    "(true|gt|fine|coarse)?(label|class|target|category|digit|subject|person|identity|emotion"
    "|species|character)(id|idx|index|no|num|number|name|code|label)?"
)
_PIXEL_STEMS = ("pixel", "pix", "px")


@dataclass(frozen=True)
class ColumnHints:
    """The label column that was asked for, and how the database's own rows were read."""

    label: str | None = None
    known: RowFormat = field(default_factory=RowFormat)
    lengths: Sequence[int] = ()


@dataclass(frozen=True)
class Roles:
    """Columns count from 0. `values` are the pixels in order, and `texts` all the others."""

    values: list[int]
    texts: list[int]
    label: int | None
    name: int | None
    notes: list[str]
    row_format: RowFormat


def word_of(cell: str) -> str:
    """Return a header without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, cell.casefold()))


def is_role_word(cell: str, *, likely: bool = False) -> bool:
    """Say whether a header announces labels or names; with `likely`, whether it may."""
    word = word_of(cell)
    return word in (*_LABEL_WORDS, *_NAME_WORDS) or (likely and bool(_LIKELY_LABEL.fullmatch(word)))


def assign_roles(
    header: list[str],
    used: list[int],
    numbers: set[int],
    cells: Callable[[int], list[str]],
    title: str,
    hints: ColumnHints,
    packed: int | None = None,
) -> Roles:
    """Give a role to each of the columns `used`, of which `numbers` hold numbers.

    `cells` gives a column's first few entries. `packed` is one that holds a whole item in a cell.
    """
    words = [word_of(cell) for cell in header] + [""] * (used[-1] + 1 - len(header))
    label_words = _LABEL_WORDS if "x" in words else (*_LABEL_WORDS, "y")
    free = [c for c in used if c != packed]
    counters = [c for c in free if words[c] in _NAME_WORDS and c in numbers]
    if header and header[used[0]] in ("", "Unnamed: 0") and len(used) > 1:
        counters.append(used[0])
    headed = [c for c in free if words[c] in label_words]
    apart = {*counters, *headed, *(c for c in free if words[c] in _NAME_WORDS)}
    asked = hints.label or hints.known.label
    if asked == "none":
        apart -= numbers.intersection(headed)
    inner = [c for c in free if c in numbers and c not in apart]
    # Rows that fit the database as they are hide no label.
    settled = len(inner) in hints.lengths or asked == "none"
    label = (
        None if asked in (None, "none") else _find(str(asked), header, free, settled, hints, title)
    )

    def is_discrete(column: int) -> bool:
        return column not in numbers or not any(map(_is_fraction, cells(column)))

    likely = [c for c in free if _LIKELY_LABEL.fullmatch(words[c]) and is_discrete(c)]
    # A dropped label may have been the only other column.
    guessed = [] if settled or len(inner) < 2 else [c for c in likely if c in inner]
    inner = [c for c in inner if c != label and c not in guessed]
    if packed is not None:
        values = [packed]
    elif not inner:
        raise InputError(f"{title} has labels or names, but no columns of pixel values.")
    else:
        # A column of text between columns of numbers is a fault, which reading its cells reports.
        values = [c for c in range(inner[0], inner[-1] + 1) if c not in {*apart, label, *guessed}]
        values = sorted(set(values).intersection(used))
        values = values if settled else _image_columns(values, words)
    ordered, notes = _in_order(values, header, words, hints.known.columns, title, packed)
    texts = sorted(set(used).difference(ordered))

    others = [c for c in texts if c not in apart and c != label]
    unnamed = [c for c in others if c not in numbers]
    if label is None and asked != "none":
        worded = [c for c in reversed(unnamed) if words[c] not in _SPLIT_WORDS]
        odd = [
            c for c in others if c in numbers and is_discrete(c) and words[c] not in _SPLIT_WORDS
        ]
        ranked = [*headed, *(c for c in likely if c in numbers), *worded, *odd, *unnamed[::-1]]
        label = next((c for c in ranked if c in texts), None)
    names = [c for c in texts if words[c] in _NAME_WORDS and c not in numbers]
    names += [c for c in unnamed if packed is None and len(set(cells(c))) == len(cells(c))]
    names += [c for c in counters if words[c] not in ("", "unnamed0") or c not in numbers]
    name = next((c for c in names if c != label and c in texts), None)

    def called(column: int) -> str:
        return f"column {column + 1}{f' ({header[column]})' if words[column] else ''}"

    guess = "" if asked or label in headed else " (a guess; `label_column` names another, or none)"
    roles = {label: f"holds labels{guess}", name: "holds names"}
    said = [f"{called(c)} {roles[c]}" for c in texts if c in roles]
    if left := [called(c) for c in texts if c not in roles]:
        said.append(f"{listed(left)} {'is' if len(left) == 1 else 'are'} left out")
    columns = [header[c] for c in ordered if c < len(header)] if packed is None else []
    distinct = len(set(columns) - {""}) == len(ordered)
    row_format = RowFormat(tuple(columns) if distinct else (), hints.label)
    return Roles(ordered, texts, label, name, said + notes, row_format)


def _find(
    asked: str, header: list[str], used: list[int], settled: bool, hints: ColumnHints, title: str
) -> int | None:
    """Return the label column. One that the database only remembers need not be there."""
    # A number is a header only as it is written, and only in rows that have a column to spare.
    matches: list[Callable[[str], str]] = [str, word_of]
    if re.fullmatch(r"-?\d+", asked):
        matches = [] if settled else [str]
    for same in matches:
        if found := [c for c in used if c < len(header) and same(header[c]) == same(asked) != ""]:
            return found[0]
    if re.fullmatch(r"-?[1-9]\d{0,8}", asked) and (hints.label or not settled):
        column = int(asked) - 1 if int(asked) > 0 else used[-1] + 1 + int(asked)
        if column in used:
            return column
    if hints.label is None:
        return None
    fix = suggestion(asked, header) or f" Give a header, or a number from 1 to {used[-1] + 1}."
    raise InputError(f"label_column: {title} has no column {asked}.{fix}")


def _is_fraction(cell: str) -> bool:
    try:
        return float(cell.replace(",", ".")) % 1 > 0
    except ValueError:
        return False


def _image_columns(values: list[int], words: list[str]) -> list[int]:
    """Keep pixel0, pixel1, ... alone, where they make an image and a few others stand beside."""
    stems = {c: re.sub(r"\d+", "#", words[c]) for c in values}
    stem, count = Counter(stems.values()).most_common(1)[0]
    if "#" not in stem or count < 4 * (len(values) - count) or _is_image_length(len(values)):
        return values
    if stem.strip("#") in _PIXEL_STEMS or (count >= 16 and _is_image_length(count)):
        return [c for c in values if stems[c] == stem]
    return values


def _is_image_length(length: int) -> bool:
    return any(math.isqrt(length // channels) ** 2 * channels == length for channels in (1, 3))


def _in_order(
    values: list[int],
    header: list[str],
    words: list[str],
    known: Sequence[str],
    title: str,
    packed: int | None,
) -> tuple[list[int], list[str]]:
    """Order the pixels as the database's columns were, or else by the numbers in their headers."""
    own = _numbers_in([words[c] for c in values])
    notes = []
    if known and header and packed is None:
        wanted = [word_of(name) for name in known]
        # Where both are numbered, the numbers may start elsewhere or count another size of image.
        counts = [_numbers_in(each, bare=True) for each in (wanted, [words[c] for c in values])]
        if not all(counts) or sorted(counts[0]) == sorted(counts[1]):
            for ours, theirs in ((header, known), (words, wanted)):
                places = {name: column for column, name in enumerate(ours)}
                found = [places[name] for name in theirs if name in places]
                if len(set(found)) == len(known):
                    moved = found != sorted(found)
                    return found, ["the columns were matched to the items' by name"] * moved
            if found and not all(counts):
                missing = [name for name in known if word_of(name) not in places]
                raise InputError(
                    f"{title} lacks the items' columns {listed(missing)}. Add or rename them, or "
                    "give the numbers without headers to have them read by position."
                )
        notes.append("its headers are not those of the items, so columns were read by position")
    ordered = [column for _, column in sorted(zip(own, values, strict=True))] if own else values
    if ordered != values:
        notes.append("the columns were put in the order of the numbers in their headers")
    return ordered, notes


def _numbers_in(words: list[str], *, bare: bool = False) -> list[int]:
    """Return the numbers of headers such as pixel1, pixel10, pixel2, if they leave no gap."""
    found = [m for word in words if (m := re.fullmatch(r"(\D*)(\d+)", word)) and (bare or m[1])]
    numbers = [int(match[2]) for match in found]
    if len({match[1] for match in found}) != 1:
        return []
    return (
        numbers if sorted(numbers) == list(range(min(numbers), min(numbers) + len(words))) else []
    )
