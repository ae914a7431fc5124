"""Files, folders, arrays and built-in sets, read as named pixel arrays."""

from qpm.images.imageset import ImageSet, Layout
from qpm.images.read import read_items, read_like, read_picture
from qpm.images.resize import parse_size
from qpm.images.scales import scale_notes

__all__ = [
    "ImageSet",
    "Layout",
    "parse_size",
    "read_items",
    "read_like",
    "read_picture",
    "scale_notes",
]
