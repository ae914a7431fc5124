"""The hard cap on jobs, `max_jobs`."""

from math import inf


class OutOfJobs(Exception):
    """The next batch would pass the cap, or a limit of the device."""


class JobBudget:
    """Counts jobs down, before they are sent.

    Attributes:
        refusals: How often a limit has kept a job from being sent.
        reason: Why the last of them was not sent.
        used: Whether any job has been sent.
    """

    def __init__(self, cap: int | None = None) -> None:
        self.cap = cap
        self.left = inf if cap is None else cap
        self.refusals, self.reason, self.used = 0, "", False

    def spend(self, jobs: int) -> None:
        """Take so many jobs, or raise `OutOfJobs` and take none."""
        if self.allow(jobs) < jobs:
            raise OutOfJobs
        self.left -= jobs
        self.used = True

    def refuse(self, reason: str) -> None:
        """Count a job that was not sent."""
        self.refusals, self.reason = self.refusals + 1, reason

    def allow(self, jobs: int, reserve: int = 0) -> int:
        """Return how many of these jobs fit, with `reserve` left over."""
        allowed = int(max(0, min(jobs, self.left - reserve)))
        if allowed < jobs:
            self.refuse(f"The cap of {self.cap:,} jobs was reached. Raise `max_jobs`.")
        return allowed
