"""Works out, from a table's first rows, where its data starts and what each column holds."""

from collections import Counter
from dataclasses import dataclass

from qpm.common.errors import InputError
from qpm.images.column_roles import ColumnHints, Outline, Roles, assign_roles, is_role_word, word_of
from qpm.images.table_numbers import is_packed, looks_numeric
from qpm.images.table_text import Row, packed_column


@dataclass(frozen=True)
class Columns:
    """Where a table's data starts, from line 1, and whether one cell holds a whole item."""

    first_line: int
    header: list[str]
    roles: Roles
    packed: bool
    notes: list[str]


def is_comment(cells: list[str]) -> bool:
    """Tell `# a remark` from a row of data whose name starts with #."""
    if cells[0] == "#" or cells[0].startswith("# "):
        return True
    if not cells[0].startswith("#"):
        return False
    return not any(map(looks_numeric, cells)) and not any(map(is_packed, cells[1:]))


def infer_columns(sample: list[Row], title: str, hints: ColumnHints) -> Columns:
    """Find the title rows, the header, and the columns of numbers, labels and names."""
    packed = packed_column(sample)
    width, numbers, rows = _data_rows(sample, packed, title)
    notes, (line, first), body = [], rows[0], [cells for _, cells in rows]
    if body[1:] and packed is None and _is_column_numbers(first, body[1:], hints.label):
        notes.append(f"line {line} numbers the columns, so it is a header")
        line, body = rows[1][0], body[1:]
    elif body[1:] and rows[0] == sample[0] and _counts_up(first, least=3):
        notes.append(f"line {line} was read as an item; delete it if it numbers the columns")
    header, titles = _header([row for row in sample if row[0] < line], width)
    if titles:
        notes.append(f"skipped the text on line {', '.join(titles)}")
    # A column that is headed but empty lacks its values; it is not a trailing delimiter.
    numbers += range(width, _width(header))
    width = max(width, _width(header))
    named = {c for c, cell in enumerate(header) if word_of(cell)}
    used = [c for c in range(width) if c in named or any(c < len(r) and r[c] for r in body)]

    def column(c: int) -> list[str]:
        return ["".join(cells[c : c + 1]) for cells in body]

    roles = assign_roles(Outline(title, header, used, set(numbers), column, packed), hints)
    return Columns(line, header, roles, packed is not None, notes)


def _data_rows(rows: list[Row], packed: int | None, title: str) -> tuple[int, list[int], list[Row]]:
    """Return the data's width, its columns of numbers, and its rows."""
    is_value = looks_numeric if packed is None else is_packed
    numeric = [row for row in rows if not is_comment(row[1]) and any(map(is_value, row[1]))]
    if not numeric:
        raise InputError(f"{title} holds no rows of numbers.")
    # Among equally common widths the later wins, since titles come first.
    width = Counter(_width(cells) for _, cells in reversed(numeric)).most_common(1)[0][0]
    full = [cells for _, cells in numeric if _width(cells) == width]
    numbers = [c for c in range(width) if 2 * sum(looks_numeric(r[c]) for r in full) >= len(full)]
    start = next((row for row in numeric if _is_data(row[1], numbers)), numeric[0])
    if packed is not None:
        # A first row whose pixels are missing is a fault, and no header.
        faulty = (row for row in rows if len(row[1]) >= width and any(map(str.isdigit, row[1])))
        start = min(numeric[0], next(faulty, numeric[0]))
    return width, numbers, [start, *(row for row in numeric if row[0] > start[0])]


def _width(cells: list[str]) -> int:
    return max((column + 1 for column, cell in enumerate(cells) if cell), default=0)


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


def _is_column_numbers(cells: list[str], body: list[list[str]], label: str | None) -> bool:
    """Recognise the header 0,1,2,... that pandas writes, which could also be a row of pixels."""
    others = [cell for cell in cells[: _width(cells)] if not looks_numeric(cell)]
    numbers = [cell for cell in cells if looks_numeric(cell)]
    counting = _counts_up(numbers, least=2)
    for cell in others:
        word, below = word_of(cell), "".join(body[0][cells.index(cell) :][:1])
        # "target" or "image" may be a label itself, where it stands above other words.
        heading = counting or looks_numeric(below) or word in ("label", "class", "name")
        if is_role_word(cell) and heading and below != cell:
            return True
        announced = counting or cell == label or is_role_word(cell, likely=True)
        if word and announced and looks_numeric(below):
            return True
    if not counting:
        return False
    if others:
        return not cells[0] and bool(body[0][0])
    if all(cell.isdigit() for row in body for cell in row if cell):
        steps = {int(b) - int(a) for a, b in zip(body[0], body[0][1:], strict=False) if a and b}
        return len(numbers) >= 9 and len(steps) > 1
    return len(numbers) >= 4 and not any(cell.isdigit() for cell in body[0])


def _header(above: list[Row], width: int) -> tuple[list[str], list[str]]:
    """Return the row above the data that best names it, and the lines of the titles beside it."""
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
            known = any(map(is_role_word, names))
            # A row of units repeats itself, and a header does not.
            distinct = len(set(names) - {""}) == sum(map(bool, names))
            candidates.append((known, _width(names) == width, distinct, line, names))
    chosen, header = max(candidates)[3:] if candidates else (None, [])
    return header, [str(line) for line, cells in above if line != chosen and not is_comment(cells)]
