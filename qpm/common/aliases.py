"""Types that several packages share."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike


class DeviceObject(Protocol):
    """A PennyLane device, or a backend that qpm has opened."""

    @property
    def name(self) -> str: ...


class QiskitBackend(Protocol):
    """A chip as Qiskit describes it, real or fake."""

    @property
    def target(self) -> object: ...


class PillowImage(Protocol):
    """A picture that Pillow has opened."""

    def tobytes(self) -> bytes: ...


Arrays = dict[str, np.ndarray]
Pairs = tuple[tuple[int, int], ...]
# `line`, `grid`, a fake backend's name, a file, pairs of wires, or a chip or its device.
Coupling = str | os.PathLike[str] | Iterable[Sequence[int]] | QiskitBackend | DeviceObject
DeviceLike = str | DeviceObject
# A path or a built-in set, an array or a tensor, a picture, a data set, or a collection of these.
Images = str | os.PathLike[str] | ArrayLike | PillowImage | Iterable[object]
# A Hugging Face name, a model's folder, or a function of a batch of pictures.
FeatureSource = str | os.PathLike[str] | Callable[..., object]
Size = int | tuple[int, int] | str
