"""Data sets in the forms that they are published in, whole and sliced."""

import bz2
import gzip
import io
import lzma
import struct
import sys
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from scipy import sparse
from scipy.io import savemat
from sklearn.datasets import load_digits
from sklearn.utils import Bunch
from torch.utils.data import DataLoader, IterableDataset, Subset, TensorDataset

from qpm.common.errors import InputError
from qpm.images import read_items, read_like, table_files
from qpm.images.slices import chosen_rows
from qpm.images.table_text import TextLines

IMAGES = np.random.default_rng(0).integers(0, 256, (7, 8, 8), dtype=np.uint8)
ROWS, Y = IMAGES.reshape(7, 64), np.array([0, 0, 1, 1, 2, 2, 2])
LABELS = tuple(map(str, Y))
FRAME = pd.DataFrame(ROWS, columns=[f"pixel{i}" for i in range(64)]).assign(label=Y)
CSV = FRAME.to_csv(index=False).encode()
TENSORS = torch.tensor(IMAGES), torch.tensor(Y)


def encoded(image, kind="PNG"):
    Image.fromarray(image).save(stream := io.BytesIO(), kind)
    return stream.getvalue()


def members(top=""):
    kinds = ["png", "tiff", "ppm", "bmp", "png", "png", "png"]
    found = {f"{top}{Y[k]}/{5 * k}.{e}": encoded(IMAGES[k], e) for k, e in enumerate(kinds)}
    return dict(reversed(found.items())) | {"__MACOSX/._0.png": b"x", "README": b"x"}


def write_zip(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)


def write_tar(path, files, mode="w"):
    with tarfile.open(path, mode) as archive:
        for name, data in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))


def write_folder(path):
    for name, data in members().items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(data)


def write_idx(path, pack=bytes):
    path.write_bytes(pack(struct.pack(">4i", 2051, 7, 8, 8) + IMAGES.tobytes()))
    labels = path.with_name(path.name.replace("images", "labels").replace("idx3", "idx1"))
    labels.write_bytes(pack(struct.pack(">2i", 2049, 7) + bytes(Y.tolist())))


def in_one_cell(form):
    cells = [form(row.tolist()) for row in ROWS]
    return pd.DataFrame({"emotion": Y, "pixels": cells, "Usage": "Training"})


WRITERS = {
    "a.csv": lambda p: p.write_bytes(CSV),
    "a.CSV.GZ": lambda p: p.write_bytes(gzip.compress(CSV)),
    "a.csv.Bz2": lambda p: p.write_bytes(bz2.compress(CSV)),
    "a.tsv.xz": lambda p: p.write_bytes(lzma.compress(CSV.decode().encode("utf-16"))),
    "unpacked.csv.gz": lambda p: p.write_bytes(CSV),
    "a.csv.zip": lambda p: FRAME.to_csv(p),
    "messy.csv": lambda p: p.write_bytes(
        b"My set\n" + CSV.replace(b",1\n", b",1\n\n# seen\n") + b"End\n"
    ),
    "totals.csv": lambda p: pd.concat([FRAME, FRAME.sum().to_frame("Total").T]).to_csv(p),
    "two lines.csv": lambda p: FRAME.assign(name="a\n1,2").to_csv(p, index=False),
    "fer.csv": lambda p: in_one_cell(lambda r: " ".join(map(str, r))).to_csv(p, index=False),
    "lists.csv": lambda p: in_one_cell(str).to_csv(p, sep=";"),
    "a.xlsx": lambda p: FRAME.to_excel(p),
    "a.parquet": lambda p: FRAME.set_axis(range(9, 2, -1)).to_parquet(p, row_group_size=3),
    "lists.parquet": lambda p: in_one_cell(list).to_parquet(p),
    "pictures.parquet": lambda p: pd.DataFrame(
        {"image": [{"bytes": encoded(image), "path": None} for image in IMAGES], "label": Y}
    ).to_parquet(p),
    "t10k-images.idx3-ubyte": write_idx,
    "train-images-idx3-ubyte.gz": lambda p: write_idx(p, gzip.compress),
    "a.npz": lambda p: np.savez_compressed(p, x=IMAGES, y=np.eye(3)[Y]),
    "fortran.npz": lambda p: np.savez(p, x=np.asfortranarray(IMAGES), y=Y),
    "rows.mat": lambda p: savemat(p, {"X": ROWS, "y": Y}),
    "columns.mat": lambda p: savemat(p, {"data": ROWS.T, "label": Y}, do_compression=True),
    "svhn.mat": lambda p: savemat(p, {"X": np.stack([IMAGES.T.swapaxes(0, 1)] * 3, 2), "y": Y}),
    "pair.pt": lambda p: torch.save(TENSORS, p),
    "old.pt": lambda p: torch.save(list(TENSORS), p, _use_new_zipfile_serialization=False),
    "dict.pth": lambda p: torch.save({"images": TENSORS[0][:, None], "labels": list(LABELS)}, p),
    "a.zip": lambda p: write_zip(p, members()),
    "a.tar": lambda p: write_tar(p, members("./")),
    "a.tgz": lambda p: write_tar(p, members("set/"), "w:gz"),
    "folder": write_folder,
}
SLICES = {"": slice(None), ":1:4": slice(1, 4), ":-2:": slice(-2, None), ":5,0,5": [5, 0, 5]}


def assert_holds(items, rows=slice(None), labels=LABELS):
    assert np.allclose(items.rows * (255 if items.whites[0] else 1), ROWS[rows])
    assert items.labels == tuple(np.array(labels)[rows])


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_holds_its_items_and_takes_slices(tmp_path, name):
    WRITERS[name](tmp_path / name)
    whole = read_items(tmp_path / name)
    for choice, rows in SLICES.items():
        items = read_items(f"{tmp_path / name}{choice}")
        assert_holds(items, rows)
        assert items.names == tuple(np.array(whole.names)[rows])
    with pytest.raises(InputError, match=r"no item 7.*7 items"):
        read_items(f"{tmp_path / name}:7")


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith(("csv", "der"))])
def test_a_file_cut_short_is_named(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: min(path.stat().st_size // 2, 1700)])
    with pytest.raises(InputError, match=name):
        read_items(path)


class Stream(IterableDataset):
    def __iter__(self):
        return ({"image": Image.fromarray(x), "label": y} for x, y in zip(IMAGES, Y, strict=True))


OBJECTS = {
    "frame": FRAME,
    "pair": (IMAGES, Y),
    "pair of lists": (ROWS.tolist(), list(LABELS)),
    "pair with pictures": ([Image.fromarray(image) for image in IMAGES], Y),
    "pair with a frame": (FRAME.drop(columns="label"), FRAME.label),
    "sparse pair": (sparse.coo_matrix(ROWS), Y[:, None]),
    "samples": list(zip(*TENSORS, strict=True)),
    "two pairs": [(IMAGES[:3], Y[:3]), (IMAGES[3:], Y[3:])],
    "dataset": TensorDataset(TENSORS[0][:, None], TENSORS[1]),
    "loader": DataLoader(Subset(TensorDataset(*TENSORS), range(7)), batch_size=2),
    "stream": Stream(),
    "bunch": Bunch(data=ROWS, target=Y, DESCR="", frame=None, target_names=["a", "b", "c"]),
    "bunch with a frame": Bunch(data=FRAME.iloc[:, 63::-1], target=FRAME.label),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_an_object_holds_its_items(name):
    assert_holds(read_items(OBJECTS[name]))


def test_what_is_and_is_not_a_pair():
    digits = load_digits()
    assert len(read_items((digits.images[:64], digits.target[:64]))) == 64
    assert len(read_items([digits.images[:64], digits.data[64]])) == 65
    assert read_items(digits).pixels.shape == (1797, 8, 8)
    for two in (tuple(IMAGES[:2]), tuple(ROWS[:2]), ([1, 2], [3, 4]), (IMAGES[0], np.eye(8))):
        assert read_items(two).labels == (None, None)
    assert_holds(read_like(TensorDataset(*TENSORS)[2], read_items(IMAGES).layout), [2])


def test_sparse_matrices(tmp_path):
    sparse.save_npz(tmp_path / "a.npz", sparse.csr_matrix(ROWS))
    for source in (tmp_path / "a.npz", sparse.dok_array(ROWS), sparse.csc_matrix(ROWS)):
        assert np.array_equal(read_items(source).pixels, ROWS)
    with pytest.raises(InputError, match="sparse"):
        read_items(sparse.coo_array((10**5, 10**5)))


def test_keys_pages_and_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("a.npz", x_train=IMAGES, y_train=Y, kind=Y + 5, **{"0": ROWS[:2]})
    assert read_items("a.npz:x_train:2:4").names == ("a.npz:x_train:2", "a.npz:x_train:3")
    assert read_items("a.npz:x_train:-1", label_column="kind").labels == ("7",)
    assert len(read_items("a.npz:0")) == 2
    pages = [Image.fromarray(image) for image in IMAGES]
    for name in ("a.tif", "a.gif"):
        pages[0].save(name, save_all=True, append_images=pages[1:])
        assert_holds(read_items(f"{name}:4,0"), [4, 0], [None] * 7)
    write_zip("a.zip", members("set/"))
    assert_holds(read_items("a.zip:set/2:1:"), [5, 6])
    with pd.ExcelWriter("a.xlsx") as book:
        for sheet, frame in {"About": pd.DataFrame(["text"]), "A": FRAME, "B": FRAME[3:]}.items():
            frame.to_excel(book, sheet_name=sheet, index=False, header=sheet != "About")
    assert "sheet A, and not B" in read_items("a.xlsx").notes[-1]
    assert_holds(read_items("a.xlsx:B:0"), [3])
    # Three images are no picture of three channels, once a slice has counted them.
    assert len(read_like("a.npz:x_train:0:3", read_items(IMAGES, colour=True).layout)) == 3


@pytest.mark.parametrize("delimiter", [",", ";", " "])
@pytest.mark.parametrize("choice", ["300:304", "-4:", "-9:-2:3", "398", "390:500", "7,399", "395:"])
def test_a_slice_of_a_table_mostly_takes_one_pass(tmp_path, monkeypatch, delimiter, choice):
    values = np.random.default_rng(0).integers(100, size=(400, 5))
    np.savetxt(path := tmp_path / "rows.csv", values, "%d", delimiter)
    cleaned, seen = TextLines._cleaned, []
    monkeypatch.setattr(TextLines, "_cleaned", lambda *both: seen.append(1) or cleaned(*both))
    read_items(f"{path}:0")
    at_start = len(seen)
    items = read_items(f"{path}:{choice}")
    assert items.pixels.tolist() == values[list(chosen_rows(choice, 400, "rows"))].tolist()
    passes = round((len(seen) - 2 * at_start) / 400)
    assert passes == (2 if choice in ("7,399", "395:") else 1)


def test_a_slice_leaves_the_rest_undecoded(tmp_path):
    (tmp_path / "a.csv").write_text("1,2,3\n" * 60 + "4,5,oops\n7,8,9\n")
    assert read_items(f"{tmp_path}/a.csv:-1").pixels.tolist() == [[7, 8, 9]]
    write_zip(tmp_path / "a.zip", {"1.png": b"oops", "2.png": encoded(IMAGES[0])})
    assert len(read_items(f"{tmp_path}/a.zip:1")) == 1
    header = struct.pack(">4i", 2051, 10**9, 8, 8)
    (tmp_path / "idx.gz").write_bytes(gzip.compress(header + IMAGES.tobytes()))
    assert np.array_equal(read_items(f"{tmp_path}/idx.gz:0:7").pixels, IMAGES)


def test_what_unpacks_past_the_limit_is_refused_in_little_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(table_files, "MAX_TABLE_BYTES", 2**26)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2**20) * 20)
    (tmp_path / "idx").write_bytes(struct.pack(">4i", 2051, 10**6, 99, 99))
    info = tarfile.TarInfo("a.png")
    info.size = 2**32
    (tmp_path / "a.tgz").write_bytes(gzip.compress(info.tobuf()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.png", b"x")
        archive.filelist[0].file_size = 2**31 + 1
    tracemalloc.start()
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="past the limit"):
            read_items(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25


@pytest.mark.parametrize("write", [write_zip, write_tar])
@pytest.mark.parametrize(("ending", "pack"), [("", bytes), (".gz", gzip.compress)])
def test_idx_images_find_their_labels_in_an_archive(tmp_path, write, ending, pack):
    write_idx(tmp_path / (name := f"train-images-idx3-ubyte{ending}"), pack)
    files = {f"images/raw/{path.name}": path.read_bytes() for path in tmp_path.iterdir()}
    write(tmp_path / "set", files)
    assert_holds(read_items(tmp_path / "set"))
    assert_holds(read_items(f"{tmp_path}/set:images/raw/{name}:2:4"), [2, 3])


def test_a_bad_picture_in_an_archive_can_be_skipped(tmp_path):
    write_zip(tmp_path / "a.zip", members() | {"1/bad.png": b"oops"})
    with pytest.raises(InputError, match=r"a\.zip:1/bad\.png.*skip_bad"):
        read_items(tmp_path / "a.zip")
    assert_holds(read_items(tmp_path / "a.zip", skip_bad=True))


def test_a_torch_file_runs_no_code(tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    torch.save(Touch(), tmp_path / "a.pt")
    with pytest.raises(InputError, match="pickled"):
        read_items(tmp_path / "a.pt")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(("name", "module"), [("a.xlsx", "openpyxl"), ("a.parquet", "pyarrow")])
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, name, module):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"{module}.*\[tables\]"):
        read_items(tmp_path / name)
