"""Finds a template in a scene, by running `best` on the sliding windows."""

from qpm.matching.locate.result import Level, Location
from qpm.matching.locate.search import locate

__all__ = ["Level", "Location", "locate"]
