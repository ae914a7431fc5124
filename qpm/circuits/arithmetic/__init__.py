"""Reversible classical circuits: table look-ups, sums and comparisons."""
