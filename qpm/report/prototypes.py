"""A picture of learnt prototypes."""

from typing import TYPE_CHECKING

import numpy as np

from qpm.common.text import counted
from qpm.index.index import Index
from qpm.report.figures import GREY, as_seen, new_figure, plot_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN, _MOST_COLUMNS = 60, 10


def prototypes_figure(database: Index) -> "Figure":
    """Return the first prototypes with their labels. Amplitudes are red above 0, and blue below."""
    images, count = database.images, min(len(database), _MOST_SHOWN)
    chosen = database.encoding.feature_map
    # Where brightness is an angle or a level, amplitudes make no picture until they are decoded.
    signs = not (chosen.keeps_brightness or images.layout.colour)
    # The prototypes of one label stand in a column.
    order: np.ndarray = np.arange(count)
    if len(database) == count and count <= _MOST_COLUMNS * (database.prototypes or 1):
        order = order.reshape(-1, database.prototypes or 1).T
    columns = min(order.shape[-1], _MOST_COLUMNS)
    rows = -(-count // columns)
    figure = new_figure(max(1.0 * columns, 6.5), 1.2 * rows + 0.6)
    axes = figure.subplots(rows, columns, squeeze=False)
    for axis in axes.flat[count:]:
        axis.set_axis_off()
    for axis, item in zip(axes.flat, order.ravel().tolist(), strict=False):
        if signs:
            values = _amplitudes(database, item)
            peak = np.abs(values).max()
            axis.imshow(values, cmap="RdBu_r", vmin=-peak, vmax=peak)
        else:
            axis.imshow(as_seen(images.pixels[item], images.thumbnails[item]), cmap="gray")
        axis.set_title(plot_text(images.labels[item], 12), fontsize=9)
        axis.set(xticks=[], yticks=[])
        axis.spines[:].set(color=GREY, linewidth=0.5)
    figure.suptitle(_title(database, count, signs=signs), x=0.005, ha="left", fontsize=10)
    return figure


def _amplitudes(database: Index, item: int) -> np.ndarray:
    """Return a prototype in the shape of a picture, without any mean image."""
    encoding, values = database.encoding, database.vectors[item]
    if encoding.directions is not None:
        values = values[: len(encoding.directions)] @ encoding.directions
    values = values.real[: encoding.full_length]
    if encoding.feature_map.per_pixel and len(encoding.shape) == 2:
        return values.reshape(encoding.shape[0], -1)
    width = int(np.ceil(np.sqrt(len(values))))
    return np.pad(values, (0, -len(values) % width)).reshape(-1, width)


def _title(database: Index, count: int, *, signs: bool) -> str:
    title = f"{counted(len(database), 'prototype')} in {counted(database.cnots, 'CNOT')}"
    if count < len(database):
        title += f", the first {count} shown"
    if database.held_out_accuracy is not None:
        title += f": accuracy {database.held_out_accuracy:.3f} on held-out items"
    return f"{title}\nAmplitudes: red above 0, blue below" if signs else title
