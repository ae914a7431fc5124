"""Trains shallow circuits that load vectors. torch and Numba load only once training starts."""

from qpm.trainer.api import train_encoder, train_loader, train_query
from qpm.trainer.builders import BUILDERS, AnsatzLike, LoaderBuilder, stored_builder
from qpm.trainer.exact import EXACT
from qpm.trainer.options import TrainingKeywords, TrainingOptions
from qpm.trainer.template import Template
from qpm.trainer.variational import FREE, INDEXED, LAYERED

BUILDERS.update({builder.name: builder for builder in (INDEXED, FREE, LAYERED, EXACT)})

__all__ = [
    "BUILDERS",
    "EXACT",
    "AnsatzLike",
    "LoaderBuilder",
    "Template",
    "TrainingKeywords",
    "TrainingOptions",
    "stored_builder",
    "train_encoder",
    "train_loader",
    "train_query",
]
