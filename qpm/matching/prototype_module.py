"""Learnt prototypes as a layer of a torch model."""

from collections.abc import Iterable

import numpy as np
import torch
from numpy.typing import ArrayLike

from qpm.common.errors import InputError
from qpm.encodings import Encoding
from qpm.images import ImageSet
from qpm.images.arrays import as_numbers
from qpm.index.prototypes import index_fields
from qpm.matching.database import Database
from qpm.trainer.prototypes import PrototypeCircuit


class PrototypeModule(PrototypeCircuit):
    """The search's own histogram as a torch layer: vectors in, each class's share of the shots out.

    Gradients reach its `angles` and its input, so a network may stand in front and train with it.
    It takes the `length` of a vector and the number of `classes`; `prototypes`, `max_cnots`,
    `coupling` and `seed` as `Database.train` does; and optional `guesses`, a rough vector for each
    class, to start from. It computes in the precision of its angles, which start as float64.

    >>> vectors, targets = torch.tensor([[1.0, 0.2, 0], [0, -1, 1]]), torch.tensor([0, 1])
    >>> module = PrototypeModule(3, classes=2)
    >>> optimiser = torch.optim.Adam(module.parameters(), lr=0.1)
    >>> for _ in range(50):
    ...     optimiser.zero_grad()
    ...     module.loss(vectors, targets).backward()
    ...     optimiser.step()
    >>> module(vectors).argmax(dim=1).tolist()
    [0, 1]
    >>> module.to_database(vectors, targets, labels=["cat", "dog"]).search([0, -1, 1]).label
    'dog'
    """

    def to_database(
        self, vectors: ArrayLike, targets: ArrayLike, *, labels: Iterable[object] | None = None
    ) -> Database:
        """Return the prototypes as a database. Its queries are vectors such as this module takes.

        Args:
            vectors: Shape (N, length). Inputs that were held out of the training. They give the
                database's accuracy, and its level for `weak`.
            targets: Shape (N,). The number of each one's class.
            labels: A name for each class; by default, its number.
        """
        rows, classes = as_numbers(vectors, "vectors"), as_numbers(targets, "targets")
        if rows.shape[1:] != (self.length,):
            raise InputError(f"vectors: expected shape (N, {self.length}), got {rows.shape}.")
        if classes.shape != (len(rows),) or not np.isin(classes, range(self.classes)).all():
            raise InputError(
                f"targets: expected a class from 0 to {self.classes - 1} for each row."
            )
        texts = list(map(str, range(self.classes) if labels is None else _listed(labels)))
        if not len(texts) == len(set(texts)) == self.classes:
            raise InputError(f"labels: expected {self.classes} different ones, one for each class.")
        encoder, items = self.to_encoder(), ImageSet(rows)
        encoding = Encoding.fit(items)
        units, held = encoding.encode(items, allow_zero=True), np.ones(len(rows), dtype=bool)
        fields = index_fields(
            encoder, texts, self.prototypes, items, units, classes, encoding, held
        )
        return Database(**fields, training=self.options.resolved(encoder.qubits))


def _listed(labels: Iterable[object]) -> Iterable[object]:
    return labels.tolist() if isinstance(labels, torch.Tensor) else labels
