"""Pixels as the unit vectors that circuits hold."""

from qpm.encodings.encoding import ENCODINGS, Encoding
from qpm.encodings.ties import crowding_notes, tie_notes, tied_groups

__all__ = ["ENCODINGS", "Encoding", "crowding_notes", "tie_notes", "tied_groups"]
