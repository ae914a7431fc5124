"""What a database of learnt prototypes records beyond its items."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpm.common.aliases import Arrays
from qpm.common.validation import fraction, whole


@dataclass(frozen=True, eq=False)
class Learnt:
    """How prototypes did in training. Their loss ignores signs, so every search of them does.

    Attributes:
        prototypes: The items for each label.
        held_out_items: How many labelled items were kept out of the training, to score it.
        held_out_accuracy: The share of those whose largest overlap is with a prototype of their
            own label; None if there were none.
        weak_level: A winner with a smaller overlap is `weak`.
        probes: Under a user's encoding, the vectors of the pictures that stand for the prototypes.
    """

    prototypes: int
    held_out_items: int
    held_out_accuracy: float | None
    weak_level: float
    probes: np.ndarray | None = None

    def summary(self) -> dict[str, Any]:
        """Return it as JSON values, for a database's summary and for its file's header."""
        values = {name: value for name, value in vars(self).items() if name != "probes"}
        return values | {"sign_blind": True}

    def arrays(self) -> Arrays:
        """Return what a file holds of it beside the header."""
        return {} if self.probes is None else {"probes": self.probes}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], arrays: Arrays) -> "Learnt":
        """Rebuild it from `summary` and `arrays`, or raise `InputError`."""
        accuracy = record["held_out_accuracy"]
        return cls(
            whole("prototypes", record["prototypes"], 1),
            whole("held_out_items", record["held_out_items"]),
            None if accuracy is None else fraction("held_out_accuracy", accuracy, zero=True),
            fraction("weak_level", record["weak_level"], zero=True),
            arrays.get("probes"),
        )
