"""Reads sources into one set of items of one shape."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qpm.common import progress
from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.images.batch import Batch, Raster
from qpm.images.colour_rows import as_colour_images
from qpm.images.imageset import ImageSet, Layout, RowFormat, Shape, shape_text
from qpm.images.libsvm import with_trailing_zeros
from qpm.images.limits import MAX_TOTAL_VALUES, check_count, check_values, gigabytes
from qpm.images.resize import default_size, parse_size, render
from qpm.images.sources import Survey, blamed_on
from qpm.images.thumbnails import Describer, Keeper, has_colour, loss_notes

_MOST_SOURCE_SHAPES = 256
_MOST_FAULTS_SHOWN = 10


def read_items(
    sources: Any,
    *,
    size: Any = None,
    colour: bool = False,
    skip_bad: bool = False,
    label_column: str | int | None = None,
    describer: Describer | None = None,
    full_size: bool = False,
) -> ImageSet:
    """Read the items of a database, in the order given.

    `sources` is one or a list of: a file, a folder, a built-in set, an array, a tensor, a data
    frame, an (X, y) pair, a torch dataset, a PIL image or an `ImageSet`. A 2-D array is one item a
    row and a 3-D array is a stack of images; in a list, a 2-D array is one image. Images are
    brought to `size`, by default at most 256 pixels, and to grey unless `colour`. `skip_bad` leaves
    out the files that cannot be read. `label_column` is a header, a number from 1, or `none`.
    A `describer` gives each picture features, from its full size and colour.
    With `full_size`, the default is the images' median size, and one item may be far longer.

    >>> items = read_items("patterns:1,6")
    >>> items.names, items.pixels[1].tolist()
    (('patterns:1', 'patterns:6'), [[0.0, 1.0], [1.0, 0.0]])
    """
    read = isinstance(sources, ImageSet) and describer in (None, sources.describer)
    if read and size is None and not colour:
        return sources
    wanted = None if size is None else parse_size(size)
    survey = Survey(skip_bad=skip_bad, label_column=label_column)
    batches = with_trailing_zeros(_surveyed(survey, sources), wanted)
    while True:
        layout, notes = _choose_layout(batches, wanted, colour, full_size)
        items, readable = _load(batches, layout, survey, describer, full_size)
        # A damaged file must have no say in the size of the others.
        all_read, batches = len(readable) == len(batches), readable
        if all_read:
            break
        revised, notes = _choose_layout(batches, wanted, colour, full_size)
        if revised.shape == layout.shape:
            layout = revised
            break
    if not describer:
        ending = "" if wanted else " Choose another size with `size`."
        notes += _resize_notes(batches, layout, ending)
    notes += loss_notes(items.thumbnails, colour=colour or bool(describer))
    if not colour and any(each is not None and has_colour(each) for each in items.thumbnails):
        items = replace(items, row_format=replace(items.row_format, greyed=True))
    return replace(items, notes=(*items.notes, *notes), source_shapes=layout.source_shapes)


def read_like(
    sources: Any,
    layout: Layout,
    *,
    skip_bad: bool = False,
    label_column: str | int | None = None,
    describer: Describer | None = None,
) -> ImageSet:
    """Read queries, or items to add, exactly as the items of a database were read.

    >>> layout = read_items("patterns").layout
    >>> len(read_like([[0, 1], [1, 0]], layout)), len(read_like(np.ones((3, 4)), layout))
    (1, 3)
    """
    survey = Survey(layout, skip_bad=skip_bad, label_column=label_column)
    batches = _surveyed(survey, sources)
    items, readable = _load(batches, layout, survey, describer)
    if describer:
        return items
    notes = _resize_notes(readable, layout, " That is the size of the database's items.")
    return replace(items, notes=(*items.notes, *notes))


def read_picture(source: Any) -> np.ndarray:
    """Read one grey image at its full size, as a scene or a template. A 2-D array is one image.

    >>> read_picture([[0, 1, 2], [3, 4, 5]]).shape
    (2, 3)
    """
    batches = _surveyed(Survey(alone=True), source)
    batch, count = batches[0], sum(len(batch.shapes) for batch in batches)
    if count != 1:
        title = batch.title if len(batches) == 1 else "the source"
        raise InputError(f"{title} holds {count:,} images; expected one. Save it on its own.")
    shape = batch.shapes[0]
    if len(shape) != 2:
        raise InputError(f"{batch.title} is a vector of {shape[0]:,} values; expected a 2-D image.")
    if math.prod(shape) > MAX_TOTAL_VALUES:
        raise InputError(
            f"{batch.title} is {shape_text(shape)} and would take {gigabytes(8 * math.prod(shape))}"
            f" at full size; the limit is {gigabytes(8 * MAX_TOTAL_VALUES)}. Crop or shrink it."
        )
    return next(_conformed(batch, Layout(shape)))[0]


def _surveyed(survey: Survey, sources: Any) -> list[Batch]:
    batches = survey.batches(sources)
    count = sum(len(batch.shapes) for batch in batches)
    if not count:
        raise _nothing_read(survey)
    check_count(count, "the sources")
    if survey.label_column not in (None, "none") and not any(any(b.labels) for b in batches):
        survey.notes.append("`label_column` was not used: no source has such columns.")
    return batches


def _nothing_read(survey: Survey) -> InputError:
    return InputError(" ".join(["no item could be read.", *survey.faults[:1]]))


def _choose_layout(
    batches: list[Batch], size: tuple[int, int] | None, colour: bool, full_size: bool
) -> tuple[Layout, list[str]]:
    images = [shape for batch in batches for shape in batch.shapes if len(shape) == 2]
    channels, notes = (3,) if colour else (), []
    if not images:
        first = batches[0]
        (length,) = first.shapes[0]
        for batch in batches:
            if batch.shapes[0] != (length,):
                raise InputError(
                    f"{batch.title} holds vectors of length {batch.shapes[0][0]}, but "
                    f"{first.title} holds vectors of length {length}. All must be equally long."
                )
        if size is None:
            return Layout((length,)), []
        side = math.isqrt(length)
        side_in_colour = math.isqrt(length // 3)
        if length in (math.prod(size), 3 * math.prod(size)):
            images = [size]
        elif side * side == length:
            images = [(side, side)]
            notes = [f"Each row of {length:,} values was read as a {side}x{side} image."]
        elif 3 * side_in_colour**2 == length:
            images = [(side_in_colour, side_in_colour)]
        else:
            raise InputError(
                f"`size={shape_text(size)}` does not fit {first.title}: its vectors of length "
                f"{length} are neither that size nor square images. Give an array of shape "
                "(items, height, width), or shorten plain vectors with `components`."
            )
    size = size or default_size(images, shrink=not full_size)
    others = Counter(shape for shape in images if shape != size).most_common(_MOST_SOURCE_SHAPES)
    return Layout(size + channels, tuple(shape for shape, _ in others)), notes


def _load(
    batches: list[Batch],
    layout: Layout,
    survey: Survey,
    describer: Describer | None,
    full_size: bool = False,
) -> tuple[ImageSet, list[Batch]]:
    """Decode one item at a time. Returns the items, and the batches that could be read."""
    count = sum(len(batch.shapes) for batch in batches)
    check_values(count, layout.length, "Use a smaller `size`, or fewer items.", full_size=full_size)
    if describer and not layout.image_shapes:
        raise InputError(
            "`features` takes pictures, and these items are flat vectors. If they are flattened "
            "images, give their `size`."
        )
    keeper = Keeper(layout, count, describer)
    pixels = np.empty((count, *layout.shape))
    whites: list[float | None] = []
    peaks: list[float] = []
    readable = []
    with progress.task("Computing features" if describer else "Reading") as report:
        for batch in batches:
            start = len(peaks)
            try:
                with blamed_on(batch.title):
                    batch = as_colour_images(batch, layout)
                for item, raster in _conformed(batch, layout):
                    if np.iscomplexobj(item):
                        pixels = pixels.astype(np.complex128, copy=False)
                    pixels[len(peaks)] = item
                    keeper.add(raster, item)
                    whites.append(raster.white)
                    peaks.append(raster.peak)
                    report(len(peaks) / count, batch.stem)
                readable.append(batch)
            except InputError as error:
                survey.reject(error)
                del whites[start:], peaks[start:]
                keeper.drop_from(start)
    if not peaks:
        raise _nothing_read(survey)
    notes = [*survey.notes, *(note for batch in readable for note in batch.notes)]
    items = ImageSet(
        pixels[: len(peaks)],
        tuple(name for batch in readable for name in batch.item_names()),
        tuple(label for batch in readable for label in batch.labels or [None] * len(batch.shapes)),
        (*dict.fromkeys(notes), *_fault_notes(survey.faults)),
        tuple(whites),
        tuple(peaks),
        layout.source_shapes,
        next((b.row_format for b in readable if b.row_format != RowFormat()), layout.row_format),
        **keeper.fields(),
    )
    return items, readable


def _conformed(batch: Batch, layout: Layout) -> Iterator[tuple[np.ndarray, Raster]]:
    with blamed_on(batch.title):
        for row, (raster, _) in enumerate(zip(batch.load(), batch.shapes, strict=True)):
            if raster.samples.dtype.kind in "fc" and not np.isfinite(raster.samples).all():
                raise _not_finite(raster.samples, batch, row)
            yield _conform(raster, layout, batch), raster


def _conform(raster: Raster, layout: Layout, batch: Batch) -> np.ndarray:
    samples = raster.samples
    size = samples.shape[:2]
    length = math.prod(size)
    if samples.ndim == 1:
        if length == layout.length:
            return samples.reshape(layout.shape)
        fitting = [shape for shape in layout.image_shapes if math.prod(shape) == length]
        if len(fitting) != 1:
            raise _wrong_length(batch, length, layout)
        raster = replace(raster, samples=samples.reshape(*fitting[0], 1))
    if layout.image_shapes:
        return render(raster, layout.shape[:2], colour=layout.colour)
    if length != layout.length:
        raise InputError(
            f"{batch.title} is a {shape_text(size)} image of {length} pixels, but the database "
            f"holds plain vectors of length {layout.length}, which are never resized. "
            "If they are flattened images, train with `size=HxW`."
        )
    return render(raster, size, colour=False).ravel()


def _wrong_length(batch: Batch, length: int, layout: Layout) -> InputError:
    count, images = len(batch.shapes), bool(layout.image_shapes)
    held = "is a vector" if count == 1 else f"holds {count:,} vectors, one a row,"
    shape = f" ({shape_text(layout.shape)})" if images else ""
    fix = f" To have it resized as one image, give it shape (1, {count}, {length})."
    return InputError(
        f"{batch.title} {held} of length {length}, but the database's items have length "
        f"{layout.length}{shape}.{fix if images and count > 1 else ''}"
    )


def _not_finite(samples: np.ndarray, batch: Batch, row: int) -> InputError:
    place = np.unravel_index(np.argmin(np.isfinite(samples)), samples.shape)
    where = f"row {place[0]}, column {place[1]}" if len(place) > 1 else f"position {place[0]}"
    item = f"item {row} of {batch.title}" if len(batch.shapes) > 1 else batch.title
    value = "a NaN" if np.isnan(samples[place]) else "an infinite value"
    return InputError(
        f"{item} has {value} at {where}. Every pixel must be finite: "
        "replace it, for example with numpy.nan_to_num."
    )


def _fault_notes(faults: list[str]) -> list[str]:
    if not faults:
        return []
    shown = [f"Skipped: {fault}" for fault in faults[:_MOST_FAULTS_SHOWN]]
    return [*shown, f"Skipped {counted(len(faults), 'bad file')} in all."]


def _resize_notes(batches: list[Batch], layout: Layout, ending: str) -> list[str]:
    size = layout.shape[:2]
    shapes: list[Shape] = []
    for batch in batches:
        for shape in batch.shapes:
            if len(shape) == 1 and shape != (layout.length,):
                shape = next(each for each in layout.image_shapes if (math.prod(each),) == shape)
            if len(shape) == len(size) == 2 and shape != size:
                shapes.append(shape)
    if not shapes:
        return []
    verb = "Shrunk" if min(map(math.prod, shapes)) > math.prod(size) else "Resized"
    origin = shape_text(shapes[0]) if len(set(shapes)) == 1 else f"{len(set(shapes))} sizes"
    return [f"{verb} {counted(len(shapes), 'image')} from {origin} to {shape_text(size)}.{ending}"]
