"""The papers' results, regenerated: `python -m experiments.papers`."""
