"""Trains shallow circuits that load vectors. torch and Numba load only once training starts."""

from qpm.trainer.api import train_encoder, train_loader, train_query
from qpm.trainer.builders import BUILDERS, EXACT, LoaderBuilder
from qpm.trainer.options import TrainingOptions

__all__ = [
    "BUILDERS",
    "EXACT",
    "LoaderBuilder",
    "TrainingOptions",
    "train_encoder",
    "train_loader",
    "train_query",
]
