"""Benchmarks and reproduced results. Run each as `python -m experiments.NAME`."""
