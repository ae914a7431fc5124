"""The hard cap on jobs, `max_jobs`."""

from math import inf


class OutOfJobs(Exception):
    """The next batch would pass the cap."""


class JobBudget:
    """Counts jobs down, before they are sent.

    Attributes:
        refusals: How often the cap has kept a job from being sent.
    """

    def __init__(self, cap: int | None = None) -> None:
        self.cap = cap
        self.left = inf if cap is None else cap
        self.refusals = 0

    def spend(self, jobs: int) -> None:
        """Take so many jobs, or raise `OutOfJobs` and take none."""
        if self.allow(jobs) < jobs:
            raise OutOfJobs
        self.left -= jobs

    def allow(self, jobs: int, reserve: int = 0) -> int:
        """Return how many of these jobs fit, with `reserve` left over."""
        allowed = int(max(0, min(jobs, self.left - reserve)))
        self.refusals += allowed < jobs
        return allowed
