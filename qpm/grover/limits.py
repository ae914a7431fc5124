"""The largest counts that the variants accept."""

MOST_STEPS = 10**60
MOST_BITS = 190
