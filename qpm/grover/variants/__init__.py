"""One file a variant. `qpm.grover` offers their functions."""
