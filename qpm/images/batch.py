"""What every reader returns: items whose sizes are known and whose pixels load on demand."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qpm.images.imageset import RowFormat, Shape


@dataclass(frozen=True)
class Raster:
    """One item as its source stores it.

    `samples` is a vector (M,), or an image (H, W, C) whose channels are grey, grey and alpha,
    RGB, or RGBA. `full` is the sample that means white and opaque; samples are divided by it.
    `white` and `peak` are the `ImageSet` fields of those names. `thumbnail` is one that an
    earlier reading kept.
    """

    samples: np.ndarray
    full: float = 1.0
    white: float | None = 1.0
    peak: float = 1.0
    thumbnail: np.ndarray | None = None


@dataclass(frozen=True)
class Entry:
    """A file or an image inside a folder, an archive or a data set. `choice` is its own slice."""

    source: Any
    name: str
    label: str | None = None
    choice: str = ""
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Batch:
    """The items of one file, array or built-in set.

    `title` is the source as the user would write it, for messages. An item's name is its entry in
    `names` if there is one, and otherwise comes from `stem`, the short form of the title.
    """

    title: str
    stem: str
    shapes: Sequence[Shape]
    load: Callable[[], Iterable[Raster]]
    names: Sequence[str] = ()
    labels: Sequence[str | None] = ()
    notes: Sequence[str] = ()
    row_format: RowFormat = field(default_factory=RowFormat)

    def item_names(self) -> Sequence[str]:
        """Return one name for each item."""
        if self.names:
            return self.names
        if len(self.shapes) == 1:
            return [self.stem]
        return [f"{self.stem}:{row}" for row in range(len(self.shapes))]
