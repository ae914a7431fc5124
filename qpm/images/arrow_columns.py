"""Turns an Arrow table into named arrays, with what pandas or Hugging Face noted about them."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class NamedColumns:
    """A table's columns. `index` are those of a pandas index; `classes` name a column's numbers."""

    header: list[str]
    arrays: list[np.ndarray]
    index: list[Any] = field(default_factory=list)
    classes: dict[str, list[str]] = field(default_factory=dict)


def arrow_columns(table: Any) -> NamedColumns:
    """Return the columns of a table or a record batch."""
    header, arrays = [], []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if hasattr(column.type, "index_type"):
            # As it stands, Arrow would give a missing category as one of the others.
            column = column.cast(column.type.value_type)
        if not name.startswith("__index_level_"):
            header.append(name)
            arrays.append(column.to_numpy(zero_copy_only=False))
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    return NamedColumns(header, arrays, index, _class_names(table.schema.metadata or {}))


def _class_names(metadata: dict[bytes, bytes]) -> dict[str, list[str]]:
    """Return the names of each `ClassLabel` column, or column of lists of them."""
    features = json.loads(metadata.get(b"huggingface", "{}")).get("info", {}).get("features")
    found = {}
    for name, feature in (features or {}).items():
        inner = feature[0] if isinstance(feature, list) else feature.get("feature", feature)
        if isinstance(inner, dict) and inner.get("_type") == "ClassLabel" and inner.get("names"):
            found[name] = inner["names"]
    return found
