"""An encoding as the JSON values and arrays that a database file holds."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from qpm.encodings.encoding import ENCODINGS, SCALED, Encoding
from qpm.encodings.levels import Levels
from qpm.encodings.scale import Scale
from qpm.errors import InputError
from qpm.images.imageset import read_shape


def write_record(encoding: Encoding) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return only the fields that this encoding uses."""
    record: dict[str, Any] = {
        "name": encoding.name,
        "shape": list(encoding.shape),
        "components": encoding.components,
        "notes": list(encoding.notes),
    }
    arrays = {}
    if encoding.scale is not None:
        record["scale"] = asdict(encoding.scale)
    if encoding.mean is not None:
        record["spread"], arrays["mean"] = encoding.spread, encoding.mean
    if encoding.levels is not None:
        record["banded"], arrays["levels"] = encoding.levels.banded, encoding.levels.values
    if encoding.directions is not None:
        arrays["directions"] = encoding.directions
    return record, arrays


def read_record(record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Encoding:
    """Rebuild an encoding, checking every field against the others."""
    try:
        return _read(record, arrays)
    except KeyError as error:
        raise InputError(f"the stored encoding is damaged: {error} is missing") from error
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the stored encoding is damaged: {error}") from error


def _read(record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Encoding:
    name, shape = record["name"], read_shape(record["shape"])
    if name not in ENCODINGS:
        raise ValueError(f"{name!r} is not an encoding")
    fields: dict[str, Any] = {"notes": tuple(str(note) for note in record["notes"])}
    if name in SCALED:
        stored = record["scale"]
        flags = (bool(stored[flag]) for flag in ("stated", "sure", "whole"))
        fields["scale"] = Scale(float(stored["white"]), *flags)
        if not 0 < fields["scale"].white < math.inf:
            raise ValueError("its white level is not a positive number")
    if name == "centred":
        fields["mean"] = _array(arrays, "mean", (math.prod(shape),))
        fields["spread"] = float(record["spread"])
        if not 0 <= fields["spread"] < math.inf:
            raise ValueError("its spread is not a length")
    if name == "neqr":
        values = _array(arrays, "levels", (max(1, arrays["levels"].size),))
        if np.iscomplexobj(values) or (np.diff(values) <= 0).any():
            raise ValueError("its grey levels do not rise")
        fields["levels"] = Levels(values, bool(record["banded"]))
    if record["components"] is not None:
        length = Encoding(name, shape, **fields).full_length
        fields["directions"] = _array(arrays, "directions", (max(1, record["components"]), length))
    return Encoding(name, shape, **fields)


def _array(arrays: Mapping[str, np.ndarray], name: str, shape: tuple[int, ...]) -> np.ndarray:
    values = arrays[name]
    if values.shape != shape or values.dtype.kind not in "fc" or not np.isfinite(values).all():
        raise ValueError(f"expected {name} to be finite numbers of shape {shape}")
    return values
