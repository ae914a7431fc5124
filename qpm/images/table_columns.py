"""Works out, from a table's first rows, where its data starts and what each column holds."""

import re
from collections import Counter
from dataclasses import dataclass

from qpm.errors import InputError
from qpm.images.table_numbers import looks_numeric
from qpm.images.table_text import Row

_LABEL_WORDS = ("label", "labels", "class", "target", "category", "digit")
_NAME_WORDS = ("name", "file", "filename", "path", "image", "item", "id", "imageid", "index")


@dataclass(frozen=True)
class Columns:
    """The roles of a table's columns. They count from 0, and `first_line` from 1."""

    first_line: int
    header: list[str]
    values: list[int]
    texts: list[int]
    label: int | None
    name: int | None
    notes: list[str]


def is_comment(cells: list[str]) -> bool:
    """Tell `# a remark` from a row of data whose name starts with #."""
    if cells[0] == "#" or cells[0].startswith("# "):
        return True
    return cells[0].startswith("#") and not any(map(looks_numeric, cells))


def infer_columns(sample: list[Row], title: str) -> Columns:
    """Find the title rows, the header, and the columns of numbers, labels and names."""
    numeric = [row for row in sample if not is_comment(row[1]) and any(map(looks_numeric, row[1]))]
    if not numeric:
        raise InputError(f"{title} holds no rows of numbers.")
    # Among equally common widths the later wins, since titles come first.
    width = Counter(_width(cells) for _, cells in reversed(numeric)).most_common(1)[0][0]
    full = [cells for _, cells in numeric if _width(cells) == width]
    numbers = [c for c in range(width) if 2 * sum(looks_numeric(r[c]) for r in full) >= len(full)]
    start = next((row for row in numeric if _is_data(row[1], numbers)), numeric[0])
    body = [cells for line, cells in numeric if line > start[0]]
    notes = []
    if body and _is_column_numbers(start[1], body):
        notes.append(f"line {start[0]} numbers the columns, so it is a header")
        start = numeric[numeric.index(start) + 1]
    else:
        if body and start == sample[0] and _counts_up(start[1], least=3):
            notes.append(
                f"line {start[0]} was read as an item; delete it if it numbers the columns"
            )
        body.insert(0, start[1])
    above = [row for row in sample if row[0] < start[0]]
    header_line, header = _header(above, width)
    titles = [str(n) for n, cells in above if n != header_line and not is_comment(cells)]
    if titles:
        notes.append(f"skipped the text on line {', '.join(titles)}")

    # A column that is headed but empty lacks its values; it is not a trailing delimiter.
    numbers += range(width, _width(header) if header else 0)
    width = max(width, _width(header) if header else 0)
    words = [_word(cell) for cell in header] + [""] * (width - len(header))
    label_words = _LABEL_WORDS if "x" in words else (*_LABEL_WORDS, "y")
    label = next((c for c in range(width) if words[c] in label_words), None)
    name = next((c for c in range(width) if words[c] in _NAME_WORDS and c not in numbers), None)
    used = [c for c in range(width) if words[c] or any(c < len(r) and r[c] for r in body)]
    counters = [c for c in used if words[c] in _NAME_WORDS and c in numbers]
    if header and header[used[0]] in ("", "Unnamed: 0") and len(used) > 1:
        counters.append(used[0])
    apart = {*counters, *(c for c in used if words[c] in (*label_words, *_NAME_WORDS))}
    inner = [c for c in used if c in numbers and c not in apart]
    if not inner:
        raise InputError(f"{title} has labels or names, but no columns of pixel values.")
    # A column of text between columns of numbers is a fault, which reading its cells reports.
    values = [c for c in used if inner[0] <= c <= inner[-1] and c not in apart]
    texts = [c for c in used if c not in values]
    unnamed = [c for c in texts if c not in apart]
    if label is None and unnamed:
        label = unnamed.pop()
    if name is None:
        named = [c for c in counters if words[c] not in ("", "unnamed0") or c not in numbers]
        distinct = [c for c in unnamed if len({tuple(r[c : c + 1]) for r in body}) == len(body)]
        name = next(iter(distinct + named), None)
    for column in texts:
        role = {label: "holds labels", name: "holds names"}.get(column, "is left out")
        notes.append(f"column {column + 1}{f' ({header[column]})' if words[column] else ''} {role}")
    ordered = _in_numbered_order(values, words)
    if ordered != values:
        notes.append("the columns were put in the order of the numbers in their headers")
    return Columns(start[0], header, ordered, texts, label, name, notes)


def _in_numbered_order(values: list[int], words: list[str]) -> list[int]:
    """Undo an alphabetical sort, such as pixel1, pixel10, pixel2."""
    found = {c: match for c in values if (match := re.fullmatch(r"(\D+)(\d+)", words[c]))}
    numbers = sorted(int(match[2]) for match in found.values())
    if len({match[1] for match in found.values()}) != 1:
        return values
    if numbers != list(range(numbers[0], numbers[0] + len(values))):
        return values
    return sorted(values, key=lambda column: int(found[column][2]))


def _word(cell: str) -> str:
    return "".join(filter(str.isalnum, cell.casefold()))


def _width(cells: list[str]) -> int:
    return max(column for column, cell in enumerate(cells) if cell) + 1


def _is_data(cells: list[str], numbers: list[int]) -> bool:
    """Say whether a row is data, perhaps with a fault, and so must not be skipped."""
    # In a row of units, a dash stands for "none".
    if "-" in cells and not any(map(looks_numeric, set(cells) - {"-"})):
        return False
    if all(looks_numeric(cell) for cell in cells if cell):
        return True
    count = sum(looks_numeric(cells[c]) for c in numbers if c < len(cells))
    return 2 * count >= len(numbers) and (count > 1 or len(numbers) == 1)


def _counts_up(cells: list[str], *, least: int) -> bool:
    return len(cells) >= least and cells == [str(number) for number in range(len(cells))]


def _is_column_numbers(cells: list[str], body: list[list[str]]) -> bool:
    """Recognise the header 0,1,2,... that pandas writes, which could also be a row of pixels."""
    others = [cell for cell in cells[: _width(cells)] if not looks_numeric(cell)]
    numbers = [cell for cell in cells if looks_numeric(cell)]
    counting = _counts_up(numbers, least=2)
    for cell in others:
        word, below = _word(cell), "".join(body[0][cells.index(cell) :][:1])
        # "target" or "image" may be a label itself, where it stands above other words.
        heading = counting or looks_numeric(below) or word in ("label", "class", "name")
        if word in (*_LABEL_WORDS, *_NAME_WORDS) and heading and below != cell:
            return True
    if not counting:
        return False
    if others:
        return not cells[0] and bool(body[0][0])
    if all(cell.isdigit() for row in body for cell in row if cell):
        steps = {int(b) - int(a) for a, b in zip(body[0], body[0][1:], strict=False) if a and b}
        return len(numbers) >= 9 and len(steps) > 1
    return len(numbers) >= 4 and not any(cell.isdigit() for cell in body[0])


def _header(above: list[Row], width: int) -> tuple[int | None, list[str]]:
    """Return the line and cells of the header: the row above the data that best names it."""
    candidates = []
    for line, cells in above:
        # numpy.savetxt writes its header as a comment.
        names = cells[1:] if cells[0] == "#" else [cells[0].removeprefix("#").strip(), *cells[1:]]
        if not any(names) or 2 * sum(map(bool, names)) < width:
            continue
        if len(names) == width - 1 > 1 and not is_comment(cells):
            # R leaves out the header of its row names.
            names = ["", *names]
        if _width(names) >= width:
            known = any(_word(name) in (*_LABEL_WORDS, *_NAME_WORDS) for name in names)
            candidates.append((known, _width(names) == width, line, names))
    return max(candidates)[2:] if candidates else (None, [])
