"""A network's features, and the random projection that makes them short enough to load."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.encodings.network import KINDS, Network
from qpm.encodings.record import stored_array
from qpm.images import ImageSet

LENGTH = 256


@dataclass(frozen=True, eq=False)
class Features:
    """The map from pictures to short vectors. No part of it depends on a database's items.

    Attributes:
        projection: Orthonormal rows, drawn from a fixed seed. The identity for few features.
    """

    network: Network
    projection: np.ndarray

    @classmethod
    def of(cls, source: Any) -> "Features":
        """Return the features of a Hugging Face name, a folder, a torch module or a callable."""
        network = Network.of(source).probed()
        width = np.size(network.probe)  # type: ignore[arg-type]
        if width <= LENGTH:
            return cls(network, np.eye(width))
        return cls(
            network, np.linalg.qr(np.random.default_rng(0).normal(size=(width, LENGTH)))[0].T
        )

    def supplied(self, source: Any) -> "Features":
        """Return them with the network from `source`, which must prove the same when it runs."""
        return replace(self, network=replace(Network.of(source), probe=self.network.probe))

    def rows(self, items: ImageSet) -> np.ndarray:
        """Return the short vectors of items that were read with this network."""
        if items.features is None or items.describer != self.network:
            raise InputError("these items were read without features. Use Database.read_queries.")
        return items.features @ self.projection.T

    @property
    def note(self) -> str:
        """The remark that this step is classical."""
        return (
            f"Overlaps are those of features: a classical network ({self.network.name}) and a "
            f"fixed projection turn each picture into {len(self.projection)} values."
        )

    def summary(self) -> dict[str, Any]:
        """Return what a file's header and `qpm info` say of them."""
        network, length = self.network, len(self.projection)
        named = {"kind": network.kind, "model": network.name, "revision": network.revision}
        return named | {"length": length}

    def arrays(self) -> dict[str, np.ndarray]:
        """Return what a file holds beside the summary."""
        return {"projection": self.projection, "probe": np.asarray(self.network.probe)}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Features":
        """Rebuild them from `summary` and `arrays`. Nothing is loaded, run or downloaded."""
        kind, name, revision = record["kind"], record["model"], record["revision"]
        if kind not in KINDS or not isinstance(name, str) or not isinstance(revision, str | None):
            raise ValueError("its model is not named")
        probe = stored_array(arrays, "probe", (max(1, arrays["probe"].size),))
        projection = stored_array(arrays, "projection", (max(1, record["length"]), len(probe)))
        return cls(Network(kind, name, revision, probe=probe), projection)
