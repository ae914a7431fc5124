"""Decides which columns of a table or a data frame hold pixels, labels and names."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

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
    """The label column that was asked for, and how the database's own rows were read.

    `lengths` are those that its items may have. `alone` says that one image is expected.
    """

    label: str | None = None
    known: RowFormat = field(default_factory=RowFormat)
    lengths: Sequence[int] = ()
    alone: bool = False


@dataclass(frozen=True)
class Outline:
    """A table's columns: those `used`, of which `numbers` hold numbers.

    `cells` gives a column's first few entries. `packed` is one that holds a whole item in a cell.
    `index` are those that name the rows, and so hold no pixels.
    """

    title: str
    header: list[str]
    used: list[int]
    numbers: set[int]
    cells: Callable[[int], list[str]]
    packed: int | None
    index: Sequence[int] = ()

    @cached_property
    def words(self) -> list[str]:
        """Each column's header, as `word_of` gives it."""
        return [*map(word_of, self.header), *[""] * (self.used[-1] + 1 - len(self.header))]

    def headed(self, words: Sequence[str]) -> list[int]:
        """Return the columns that one of these words heads."""
        return [c for c in self.used if self.words[c] in words]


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


def is_label_word(cell: str) -> bool:
    """Say whether a header plainly announces labels."""
    return word_of(cell) in (*_LABEL_WORDS, "y")


def is_role_word(cell: str, *, likely: bool = False) -> bool:
    """Say whether a header announces labels or names; with `likely`, whether it may."""
    word = word_of(cell)
    return word in (*_LABEL_WORDS, *_NAME_WORDS) or (likely and bool(_LIKELY_LABEL.fullmatch(word)))


def assign_roles(table: Outline, hints: ColumnHints) -> Roles:
    """Give a role to each of a table's columns."""
    asked = hints.label or hints.known.label
    headed = table.headed(_LABEL_WORDS if "x" in table.words else (*_LABEL_WORDS, "y"))
    apart = {*headed, *table.headed(_NAME_WORDS)}
    if len(table.used) > 1 and table.header and table.header[table.used[0]] in ("", "Unnamed: 0"):
        apart.add(table.used[0])
    if asked == "none":
        apart -= table.numbers.intersection(headed)
    apart.update(table.index)
    inner = table.numbers.intersection(table.used) - apart - {table.packed}
    # Rows that fit the database as they are hide no label.
    settled = len(inner) in hints.lengths or asked == "none"
    label = None if asked in (None, "none") else _find(str(asked), table, settled, hints)
    values = _pixels(table, inner, {*apart, label}, settled)
    values, notes = _ordered(values, table, hints)
    texts = sorted(set(table.used).difference(values))
    others = sorted(set(texts) - apart - {label})
    if label is None and asked != "none":
        label = next((c for c in headed + _likely_labels(table, others) if c in texts), None)
    name = _name_column(table, set(texts) - {label}, others, apart.difference(headed))
    guess = "" if asked or label in headed else " (a guess; `label_column` names another, or none)"
    said = _role_notes(table, texts, {label: f"holds labels{guess}", name: "holds names"})
    columns = tuple(table.header[c] for c in values if c < len(table.header))
    distinct = table.packed is None and len(set(columns) - {""}) == len(values)
    row_format = RowFormat(columns if distinct else (), hints.label)
    return Roles(values, texts, label, name, said + notes, row_format)


def _pixels(table: Outline, inner: set[int], apart: set[int | None], settled: bool) -> list[int]:
    """Return the run of columns that `inner` spans, less those with another role."""
    if table.packed is not None:
        return [table.packed]
    # A dropped label may have been the only other column.
    if not settled and len(inner) > 1:
        apart = apart.union(_named_like_labels(table))
    if not (inner := inner - apart):
        raise InputError(f"{table.title} has labels or names, but no columns of pixel values.")
    # A column of text between columns of numbers is a fault, which reading its cells reports.
    values = sorted(set(range(min(inner), max(inner) + 1)).intersection(table.used) - apart)
    return values if settled else _image_columns(values, table.words)


def _named_like_labels(table: Outline) -> list[int]:
    likely = [c for c in sorted(table.numbers) if _LIKELY_LABEL.fullmatch(table.words[c])]
    return [c for c in likely if not any(map(_is_fraction, table.cells(c)))]


def _likely_labels(table: Outline, others: list[int]) -> list[int]:
    """Rank the columns that may hold labels, though no header plainly says so."""
    text = [c for c in reversed(others) if c not in table.numbers]
    whole = [c for c in others if c in table.numbers and not any(map(_is_fraction, table.cells(c)))]
    unsplit = [c for c in text + whole if table.words[c] not in _SPLIT_WORDS]
    return _named_like_labels(table) + unsplit + text


def _name_column(table: Outline, free: set[int], others: list[int], keys: set[int]) -> int | None:
    """Choose among the `free` columns. `keys` are headed like names, or are pandas' index."""
    headed = table.headed(_NAME_WORDS)
    cells = {c: table.cells(c) for c in others if c not in table.numbers and table.packed is None}
    ranked = [c for c in headed if c not in table.numbers]
    ranked += [c for c, texts in cells.items() if len(set(texts)) == len(texts)]
    return next((c for c in [*ranked, *headed, *keys - table.numbers] if c in free), None)


def _role_notes(table: Outline, texts: list[int], roles: dict[int | None, str]) -> list[str]:
    def called(column: int) -> str:
        return f"column {column + 1}{f' ({table.header[column]})' if table.words[column] else ''}"

    said = [f"{called(c)} {roles[c]}" for c in texts if c in roles]
    if left := [called(c) for c in texts if c not in roles]:
        said.append(f"{listed(left)} {'is' if len(left) == 1 else 'are'} left out")
    return said


def _find(asked: str, table: Outline, settled: bool, hints: ColumnHints) -> int | None:
    """Return the label column. One that the database only remembers need not be there."""
    header, used = table.header, [c for c in table.used if c != table.packed]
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
    raise InputError(f"label_column: {table.title} has no column {asked}.{fix}")


def _is_fraction(cell: str) -> bool:
    try:
        return float(cell.replace(",", ".")) % 1 > 0
    except ValueError:
        return False


def _image_columns(values: list[int], words: list[str]) -> list[int]:
    """Keep pixel0, pixel1, ... alone, where they make an image and a few others stand beside."""
    stems = {c: re.sub(r"\d+", "#", words[c]) for c in values}
    stem, count = Counter(stems.values()).most_common(1)[0]
    if "#" not in stem or count < 4 * (len(values) - count) or is_image_length(len(values)):
        return values
    if stem.strip("#") in _PIXEL_STEMS or (count >= 16 and is_image_length(count)):
        return [c for c in values if stems[c] == stem]
    return values


def is_image_length(length: int) -> bool:
    """Say whether so many values make a square image, in grey or in colour."""
    return any(math.isqrt(length // channels) ** 2 * channels == length for channels in (1, 3))


def _ordered(values: list[int], table: Outline, hints: ColumnHints) -> tuple[list[int], list[str]]:
    """Order the pixels as the database's columns were, or else by the numbers in their headers."""
    header, words, known = table.header, table.words, hints.known.columns
    own = _numbers_in([words[c] for c in values])
    notes = []
    if known and header and table.packed is None:
        wanted = [word_of(name) for name in known]
        # Where both are numbered, the numbers may start elsewhere or count another size of image.
        counts = [_numbers_in(each, bare=True) for each in (wanted, [words[c] for c in values])]
        if not all(counts) or sorted(counts[0]) == sorted(counts[1]):
            for ours, theirs in ((header, known), (words, wanted)):
                places = {name: column for column, name in enumerate(ours)}
                found = [places[name] for name in theirs if name in places]
                if len(set(found)) == len(known):
                    if found != sorted(found):
                        notes.append("the columns were matched to the items' by name")
                    return found, notes
            if found and not all(counts):
                missing = [name for name in known if word_of(name) not in places]
                raise InputError(
                    f"{table.title} lacks the items' columns {listed(missing)}. Add or rename "
                    "them, or give the numbers without headers to have them read by position."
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
    gapless = sorted(numbers) == list(range(min(numbers), min(numbers) + len(words)))
    return numbers if gapless else []
