"""The scene loader: every window from one diagonal gate and an adder."""
