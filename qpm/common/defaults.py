"""Defaults that the command line names before any heavy library loads."""

DEFAULT_DEVICE = "qpm.qubit"
