"""What a workbook shows but does not store in each cell."""

import openpyxl
import pytest

from qpm.common.errors import InputError
from qpm.images import read_items


@pytest.fixture
def book(tmp_path):
    def write(rows, *merged):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return write


def test_formulas_without_values_are_named(book):
    items = read_items(book([[1, 2], [3, 4], ["=A1+A2", "=B1+B2"]]))
    assert items.pixels.tolist() == [[1, 2], [3, 4]]
    assert "2 formulas" in items.notes[-1]
    assert "A3, Sheet!B3" in items.notes[-1]
    for rows in ([[1, 2, 3], [4, "=A1", 6], [7, 8, 9]], [["=1", "=2"]]):
        with pytest.raises(InputError, match=r"formula.*save it"):
            read_items(book(rows))


@pytest.mark.parametrize("labels", [("cat", "dog"), (7, 8)])
def test_a_merged_label_covers_its_rows(book, labels):
    rows = [[1, 2, labels[0]], [3, 4], [], [5, 6, labels[1]], [7, 8], [9, 1]]
    path = book([["My set"], ["a", "b", "label"], *rows], "A1:C1", "C3:C5", "C6:C7")
    first, second = map(str, labels)
    assert read_items(path).labels == (first, first, second, second, None)
    assert read_items(f"{path}:3").labels == (second,)
