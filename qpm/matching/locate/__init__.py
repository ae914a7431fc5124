"""Finds a template in a scene, by running `best` on the sliding windows."""

from qpm.matching.locate.plan import LocatePlan, plan_locate
from qpm.matching.locate.result import Level, Location, Place
from qpm.matching.locate.search import locate

__all__ = ["Level", "LocatePlan", "Location", "Place", "locate", "plan_locate"]
