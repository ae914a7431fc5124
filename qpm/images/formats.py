"""Tells a file's format, and hands it to its reader."""

from pathlib import Path

from qpm.common.errors import InputError
from qpm.images.archives import is_tar, tar_entries, zip_entries
from qpm.images.column_roles import ColumnHints
from qpm.images.frames import read_parquet
from qpm.images.libsvm import is_libsvm, read_libsvm
from qpm.images.matlab import read_mat
from qpm.images.numpy_files import read_npy, read_npz
from qpm.images.objects import Contents, read_object
from qpm.images.packed import File, decompressed, first_bytes
from qpm.images.pictures import PICTURE_SUFFIXES
from qpm.images.set_files import idx_label_file, is_idx, load_torch, read_idx
from qpm.images.table_files import TABLE_SUFFIXES, read_csv
from qpm.images.workbooks import read_workbook

_REFUSED = {
    **dict.fromkeys((".xls", ".ods", ".numbers"), "Save the sheet as .xlsx or CSV."),
    **dict.fromkeys((".7z", ".rar", ".zst"), "Unpack it first."),
    **dict.fromkeys((".pkl", ".pickle"), "A pickle can run code. Save its arrays as .npz."),
}


def read_file(stored: File, part: str, hints: ColumnHints, notes: list[str]) -> Contents | File:
    """Return a file's items, or the file itself, decompressed, if it can only be a picture.

    `part` is the key or slice after its name. An archive adds its remarks to `notes`.
    """
    if isinstance(stored, Path) and stored.exists() and not stored.is_file():
        raise InputError(f"{stored} is not an ordinary file. Save its contents to one.")
    file = decompressed(stored)
    start, suffix = first_bytes(file), file.suffix.lower()
    if not start:
        raise InputError(f"{file} is empty: it holds no bytes.")
    zipped = start.startswith((b"PK\3\4", b"PK\5\6"))
    if suffix in _REFUSED:
        raise InputError(f"qpm does not read {suffix} files, such as {file}. {_REFUSED[suffix]}")
    if zipped and suffix in (".npz", ".npy"):
        return read_npz(file, part, hints.label)
    if start.startswith(b"\x93NUMPY") or suffix in (".npz", ".npy"):
        return read_npy(file, part)
    if suffix in (".pt", ".pth"):
        return read_object(load_torch(file), str(file), hints, part)
    if suffix in (".xlsx", ".xlsm") or (zipped and b"[Content_Types].xml" in start):
        return read_workbook(file, part, hints)
    if zipped or is_tar(start) or suffix == ".tar":
        if not isinstance(stored, Path):
            raise InputError(f"{stored} is an archive inside another. Unpack the outer one.")
        entries, remarks = (zip_entries if zipped else tar_entries)(file, part)
        notes += remarks
        return entries
    if suffix == ".parquet" or (start.startswith(b"PAR1") and suffix not in TABLE_SUFFIXES):
        return read_parquet(file, part, hints)
    if suffix == ".mat":
        return read_mat(file, part, hints)
    if not PICTURE_SUFFIXES.fullmatch(suffix) and is_libsvm(file):
        return read_libsvm(file, part, hints)
    if suffix in TABLE_SUFFIXES:
        return read_csv(file, part, hints)
    if is_idx(start) and not PICTURE_SUFFIXES.fullmatch(suffix):
        labels = idx_label_file(stored) if isinstance(stored, Path) else stored.labels
        return read_idx(file, part, labels)
    return file
