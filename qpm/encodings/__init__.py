"""Pixels as the unit vectors that circuits hold."""

from qpm.encodings.builtin import ENCODINGS
from qpm.encodings.encoding import Encoding
from qpm.encodings.maps import EncodingLike, FeatureMap
from qpm.encodings.ties import crowding_notes, tie_notes, tied_groups

__all__ = [
    "ENCODINGS",
    "Encoding",
    "EncodingLike",
    "FeatureMap",
    "crowding_notes",
    "tie_notes",
    "tied_groups",
]
