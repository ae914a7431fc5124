"""Reads a table of numbers."""

from pathlib import Path

import numpy as np

from qpm.images.arrays import NamedArray

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def read_table(path: Path, title: str) -> NamedArray:
    """Read one item a row."""
    return NamedArray(np.loadtxt(path, delimiter=",", ndmin=2))
