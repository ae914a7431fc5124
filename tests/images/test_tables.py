"""CSV files as people and spreadsheets save them."""

import numpy as np
import pytest

from qpm.common.errors import InputError
from qpm.images import read_items

VECTORS = [[0.5, 1.25, -3.5, 1200.75], [0, 12.5, 2550, 7], [9, 8.125, 1, 0.03]]
PLAIN = "0.5,1.25,-3.5,1200.75\n0,12.5,2550,7\n9,8.125,1,0.03\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
LINES = PLAIN.splitlines()
ANIMALS = ("cat", "dog", "café")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_items(path, **options)

    return read


def each_row(form, entries=ANIMALS):
    return "".join(
        form.format(row, entry) + "\n" for row, entry in zip(LINES, entries, strict=True)
    )


SAME_VECTORS = {
    "plain": PLAIN,
    "header": "a,b,c,d\n" + PLAIN,
    "title": "My vectors\n" + PLAIN,
    "title and header": "Exported in May, 2024,,\n\na,b,c,d\n" + PLAIN,
    "units": "a,b,c,d\n-,mm,-,-\n" + PLAIN,
    "comments": "# made by a script, version 2\n# a,b,c,d\n" + PLAIN + "# end\n",
    "footer": PLAIN + "End of export\n",
    "repeated header": "a,b,c,d\n" + "\na,b,c,d\n".join(LINES),
    "empty rows": "\n" + "\n,,,\n\n".join(LINES) + "\n\n",
    "trailing commas": PLAIN.replace("\n", ",,\n"),
    "empty first column": "".join(f",{line}\n" for line in LINES),
    "windows lines": PLAIN.replace("\n", "\r\n"),
    "old mac lines": PLAIN.replace("\n", "\r"),
    "spaces after commas": PLAIN.replace(",", ", "),
    "tabs": PLAIN.replace(",", "\t"),
    "blanks": PLAIN.replace(",", "   "),
    "bars": PLAIN.replace(",", "|"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and blanks": EUROPEAN.replace(";", " "),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("2550", "2.550"),
    "thousands commas": PLAIN.replace("1200.75", '"1,200.75"').replace("2550", '"2,550"'),
    "typographic minus": PLAIN.replace("-", "\u2212"),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "pandas index": ",0,1,2,3\n" + each_row("{1},{0}", range(3)),
    "pandas index, named columns": ",a,b,c,d\n" + each_row("{1},{0}", range(3)),
    "r row names": '"a","b","c","d"\n' + each_row('"{1}",{0}', range(1, 4)),
    "id column": "id,a,b,c,d\n" + each_row("{1},{0}", (11, 12, 13)),
    "totals": "name,a,b,c,d\n" + each_row("{1},{0}") + "Total,9.5,21.875,2547.5,1207.78\n",
}


@pytest.mark.parametrize("form", SAME_VECTORS)
def test_every_form_gives_the_same_vectors(read, form):
    items = read(SAME_VECTORS[form])
    assert items.pixels.tolist() == VECTORS
    assert items.labels == (None,) * 3


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        (each_row("{1},{0}"), ANIMALS),
        (each_row("{0},{1}"), ANIMALS),
        (each_row("{0},{1}").encode("cp1252"), ANIMALS),
        (each_row("{1},{0}", ("target", "decoy", "decoy")), ("target", "decoy", "decoy")),
        ("Animals\nkind,a,b,c,d\n" + each_row("{1},{0}"), ANIMALS),
        ("Label,a,b,c,d\n" + each_row("{1},{0}", "373"), ("3", "7", "3")),
        ("subject,a,b,c,d\n-,mm,mm,-,-\n" + each_row("{1},{0}", "373"), ("3", "7", "3")),
        (
            "emotion;pixels;Usage\n" + each_row("{1};{0};Test", ("#N/A!", 7, "nan")),
            ("#N/A!", "7", "nan"),
        ),
        ("0,1,2,3,target\n" + each_row("{0},{1}.0", "373"), ("3", "7", "3")),
        ("label,400,410,420,430\n" + each_row("{1},{0}", "373"), ("3", "7", "3")),
    ],
)
def test_a_label_column_is_not_a_pixel(read, content, labels):
    items = read(content)
    assert (items.pixels.tolist(), items.labels) == (VECTORS, labels)
    assert "holds labels" in items.notes[0]


def test_names_come_from_a_name_column(read):
    items = read("file,class,a,b,c,d\n" + each_row("{1}.png,pet,{0}"))
    assert items.names == ("cat.png", "dog.png", "café.png")
    assert items.labels == ("pet",) * 3


def test_what_numpy_and_pandas_write(tmp_path, read):
    values = np.random.default_rng(0).normal(size=(70, 5))
    for delimiter in (" ", ",", ";", "\t"):
        np.savetxt(tmp_path / "a.txt", values, delimiter=delimiter, header="my data")
        assert np.array_equal(read_items(tmp_path / "a.txt").pixels, values)
    np.savetxt(tmp_path / "a.csv", values * 1j + 1, delimiter=",")
    assert np.array_equal(read_items(tmp_path / "a.csv").pixels, values * 1j + 1)
    digits = read_items("digits:0:5").rows.astype(int)
    for rows in (digits, values):
        lines = [range(rows.shape[1]), *rows.tolist()]
        items = read("\n".join(",".join(map(str, line)) for line in lines))
        assert np.array_equal(items.pixels, rows)
        assert "header" in items.notes[0]


def test_a_counting_row_among_its_like_is_data(read):
    rows = np.arange(48).reshape(3, 16).tolist()
    assert read("\n".join(",".join(map(str, row)) for row in rows)).pixels.tolist() == rows


def test_a_stray_comma_or_semicolon_does_not_pack_a_row_into_a_cell(read):
    assert read("Made in May, 2024\n1;2;3;4,5\n").pixels.tolist() == [[1, 2, 3, 4.5]]
    assert read("name,a,b,c,d\n" + each_row("{1},{0}", ("a;", "b", "c"))).pixels.tolist() == VECTORS


def test_numbered_columns_are_put_in_order(read):
    assert read("p10,p8,p9\n3,1,2\n").pixels.tolist() == [[1, 2, 3]]


def test_one_row_or_one_column_is_one_vector(read):
    assert read("1,2,3").pixels.tolist() == read("1\n2\n3\n").pixels.tolist() == [[1, 2, 3]]
    assert read("True,False\nFalse,True").pixels.tolist() == [[1, 0], [0, 1]]


def test_an_unheaded_label_column_is_pointed_out(read):
    assert "8x8 image and a label" in read(",".join(["5"] * 65)).notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,2,3\n4,5\n6,7,8\n", "line 2: the row has 2 cells, but the others have 3"),
        ("1,2\n3,4,5\n6,7,8\n", "line 1: the row has 2 cells"),
        ("1,2,3\n" * 60 + "1,2,3,4\n", "line 61: the row has 4 cells"),
        ("1,2,3\n4,,6\n7,8,9\n", "line 2, column 2.*empty cell"),
        ("1,x,3\n4,5,6\n7,8,9\n", "line 1, column 2.*'x'"),
        ("1,x,3\n4,y,6\n", "line 1, column 2.*'x'"),
        ("1,2,5%\n3,4,6%\n", "line 1, column 3.*'5%'"),
        ("label,a,b,c\n3,1,2,\n7,4,5,\n", "line 2, column 4.*empty cell"),
        ("1,2\noops\n3,4\n", "line 2"),
        ("nan,nan\n3,4\n", "item 0 .* NaN"),
        ("1,200;3\n4;5\n", "1,200 may have a decimal mark or a thousands"),
        ("1,5;3\n4.5;5\n", "decimal point on line 2.*decimal comma on line 1"),
        ("kind,pixels\n0,\n1,1 2 3 4\n", "line 2.*no pixels"),
        ("kind,pixels\n0,1 x 3 4 5\n1,1 2 3 4 5\n", "line 2, column 2.*'x'"),
        ("a,b,c\n", "no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
)
def test_faults_are_named(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_first_row_that_may_be_a_header_is_pointed_out(tmp_path):
    (tmp_path / "a.csv").write_text("0,1,2,3\n5,0,2,7\n")
    items = read_items(tmp_path / "a.csv")
    assert len(items) == 2
    assert "delete it if it numbers the columns" in items.notes[0]
