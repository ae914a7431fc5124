"""Reads measured counts in the forms that services and libraries hand them out."""

import ast
import base64
import io
import json
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qpm.common.errors import InputError
from qpm.common.files import PathLike, decode_text
from qpm.common.text import printable
from qpm.common.validation import whole
from qpm.search.raw import RawJob
from qpm.search.steered import MAX_SHOTS

_EXAMPLE = '{"000101": 12, "100000": 488}'
# Where results keep their counts or shots. Of several in one place, the first is taken.
_HOLDERS = (
    "counts",
    "measurementCounts",
    "measurement_counts",
    "samples",
    "measurements",
    "memory",
)
_PROBABILITIES = (
    "measurementProbabilities",
    "measurement_probabilities",
    "probabilities",
    "histogram",
)
_METADATA = ("taskMetadata", "task_metadata", "metadata")
_MOST_BYTES = 2**28


class _Sets(list[Any]):
    """The results of several circuits, each of which holds one set of counts."""


class _Shares(NamedTuple):
    """Probabilities, and the shots that their result gives for them."""

    table: Any
    shots: Any


def read_counts(path: PathLike) -> Any:
    """Read JSON, a pasted Python value, or a shot on each line; or a folder of such files."""
    try:
        if Path(path).is_dir():
            return _Sets(map(read_counts, _numbered_files(Path(path))))
        text = decode_text(Path(path).read_bytes()).strip()
        if re.fullmatch(r"([01 ]+\r?\n)*[01 ]+|(0x[0-9a-f]+\s*)+", text):
            return text.splitlines()
        try:
            return json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError:
            return _literal(ast.parse(text, mode="eval").body)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError) as error:
        cause = printable(getattr(error, "msg", error))[:100]
        raise InputError(f"cannot read {path}: {cause}. Expected JSON like {_EXAMPLE}.") from error


def count_sets(value: Any, shots: int | None = None) -> list[Any]:
    """Return each circuit's counts or shots. Probabilities become counts, of `shots` if given.

    >>> count_sets([{"0": 3}, {"probabilities": {"0": 0.25, "1": 0.75}, "shots": 8}])
    [{'0': 3}, {'0': 2, '1': 6}]
    """
    first = value[0] if isinstance(value, list | tuple) and value else value
    if isinstance(first, RawJob) or (isinstance(first, Mapping) and "purpose" in first):
        raise InputError(
            "counts: this is the raw data of a search, whose jobs follow no order of the items. "
            "That search has ranked them. Give the counts of exported circuits."
        )
    sets = []
    for part in _parts(value) or [value]:
        for table in list(_tables(part)) or [part]:
            stated = table.shots if isinstance(table, _Shares) else None
            bare = table.table if isinstance(table, _Shares) else table
            sets.append(_as_counts(bare, shots or stated))
    return sets


def bit_counts(value: Any, width: int | None) -> Counter[str]:
    """Return the shots of each bit string in one set. Numbers get `width` bits, if that is known.

    >>> dict(bit_counts({"0x2": 5, "0x1": 1}, 3)), dict(bit_counts([[0, 1], [0, 1]], 2))
    ({'010': 5, '001': 1}, {'01': 2})
    """
    pairs = _pairs(value)
    keys = [key for key, _ in pairs]
    decimal = any(isinstance(key, str) and re.fullmatch(r"\d*[2-9]\d*", key) for key in keys)
    readings: Counter[str] = Counter()
    for key, count in pairs:
        is_number = isinstance(count, Real) and not isinstance(count, bool)
        if not (is_number and 0 <= count <= MAX_SHOTS and count == int(count)):
            raise InputError(
                f"counts: {printable(key)[:60]} has {printable(repr(count))[:60]}, and not a whole "
                "number of shots. Give counts, not probabilities, or add their `shots`."
            )
        readings[_bits(key, width, decimal=decimal)] += int(count)
    if not readings.total():
        raise InputError("counts: there are no shots in them.")
    if len(widths := sorted(set(map(len, readings)))) > 1:
        raise InputError(
            f"counts: some keys have {widths[0]} bits and some {widths[-1]}, so they could be bit "
            "strings or decimal numbers. Keep leading zeros, or write the numbers as 0x..."
        )
    return readings


def _numbered_files(folder: Path) -> list[Path]:
    """The files 0.json, 1.json and so on, which may lie beside the circuits."""
    files = [
        f for f in folder.iterdir() if f.stem.isdecimal() and f.suffix != ".qasm" and f.is_file()
    ]
    files.sort(key=lambda file: int(file.stem))
    for number in range(max(len(files), 1)):
        if number == len(files) or int(files[number].stem) != number:
            twice = number < len(files) and int(files[number].stem) < number
            fault = f"two files for item {number - 1}" if twice else f"no file {number}.json"
            raise InputError(f"{folder} has {fault}. It needs the counts of item k as k.json.")
    return files


def _parts(value: Any) -> list[Any]:
    """The results of several circuits, in order, if `value` is a plain collection of them."""
    if isinstance(value, _Sets):
        return value
    if isinstance(value, Mapping):
        by_item = {str(key): part for key, part in value.items() if isinstance(part, Mapping)}
        complete = by_item.keys() == set(map(str, range(len(value))))
        return [by_item[str(item)] for item in range(len(value))] if complete else []
    lists = list | tuple | np.ndarray
    if not isinstance(value, lists) or not getattr(value, "ndim", 1):
        return []
    # A list of bits is one shot, and a list of anything else holds one circuit's shots.
    own = (isinstance(p, lists) and len(p) and isinstance(p[0], str | lists) for p in value)
    return list(value) if all(own) else []


def _as_counts(table: Any, shots: Any) -> Any:
    """Share out the shots by the largest remainders, if the table holds probabilities."""
    if shots is None or not isinstance(table, Mapping):
        return table
    numbers = [n for n in table.values() if isinstance(n, Real) and not isinstance(n, bool)]
    shares = np.array(numbers, dtype=float)
    if len(shares) < len(table) or not (np.all(shares >= 0) and abs(shares.sum() - 1) < 0.02):
        return table
    exact = shares / shares.sum() * (shots := whole("shots", shots, 1, MAX_SHOTS))
    counts = np.floor(exact).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: shots - counts.sum()]] += 1
    return dict(zip(table, counts.tolist(), strict=True))


def _tables(value: Any) -> Iterator[Any]:
    """Yield each set of counts or shots inside a result."""
    if hasattr(value, "get_counts"):  # Qiskit's BitArray or Result
        counts = value.get_counts()
        yield from counts if isinstance(counts, list) else [counts]
    elif hasattr(value, "join_data"):  # a SamplerV2 result for one circuit
        yield from (table for part in value.data.values() for table in _tables(part))
    elif hasattr(value, "measurement_counts"):  # Braket
        yield value.measurement_counts
    elif isinstance(value, Mapping):
        if value.get("__type__") == "BitArray":
            yield _unpacked(value)
        elif held := [value[name] for name in _HOLDERS if _holds(value.get(name))]:
            yield held[0]
        elif held := [value[name] for name in _PROBABILITIES if _holds(value.get(name))]:
            places = (value, *(value.get(name) for name in _METADATA))
            shots = (place.get("shots") for place in places if isinstance(place, Mapping))
            yield _Shares(held[0], next(filter(None, shots), None))
        else:
            yield from (table for part in value.values() for table in _tables(part))
    elif isinstance(value, list | tuple) or type(value).__name__ == "PrimitiveResult":
        for part in value:
            if isinstance(part, str | Real | list | tuple | np.ndarray):
                return
            bare = isinstance(part, Mapping) and all(re.match(r"\d", str(key)) for key in part)
            yield from [part] if bare and part else _tables(part)


def _holds(value: Any) -> bool:
    return value is not None and not (isinstance(value, list | dict) and not value)


def _unpacked(bit_array: Mapping[str, Any]) -> list[str]:
    """The shots of a BitArray as Qiskit Runtime's JSON holds it: a deflated .npy of bytes."""
    try:
        fields = bit_array["__value__"]
        packed = base64.b64decode(fields["array"]["__value__"])
        content = zlib.decompressobj().decompress(packed, _MOST_BYTES)
        bits = np.unpackbits(np.load(io.BytesIO(content), allow_pickle=False), axis=-1)
        return ["".join(map(str, row[-fields["num_bits"] :])) for row in bits.tolist()]
    except (KeyError, TypeError, ValueError, EOFError, MemoryError, zlib.error) as error:
        raise InputError("counts: their BitArray is damaged. Save the result again.") from error


def _pairs(table: Any) -> list[tuple[Any, Any]]:
    if isinstance(table, Mapping):
        return [
            (key, np.asarray(n).item() if hasattr(n, "shape") else n) for key, n in table.items()
        ]
    if not isinstance(table, list | tuple | np.ndarray):
        raise InputError(
            f"counts: expected an object like {_EXAMPLE} or a list of shots, got "
            f"{type(table).__name__}."
        )
    return [(shot, 1) for shot in table]


def _bits(key: Any, width: int | None, *, decimal: bool) -> str:
    number = None
    if isinstance(key, list | tuple | np.ndarray) and all(bit in (0, 1) for bit in key):
        return "".join(str(int(bit)) for bit in key)
    if isinstance(key, Integral) and not isinstance(key, bool):
        number = int(key)
    elif isinstance(key, str):
        if re.fullmatch(r"0x[0-9a-f]{1,64}|0b[01]+", key := key.strip(), re.IGNORECASE):
            number = int(key, 0)
        elif decimal and re.fullmatch(r"0|[1-9]\d{0,30}", key):
            number = int(key)
        elif not decimal and re.fullmatch("[01][01 ]*", key):
            return key.replace(" ", "")
    shown = printable(key)[:60]
    if number is None or number < 0:
        raise InputError(f"counts: '{shown}' is not a bit string or a number, as in {_EXAMPLE}.")
    if width is None:
        raise InputError(
            f"counts: {shown} does not show how many wires were measured, and in this bit order "
            "that matters. Give bit strings."
        )
    if number >> width:
        raise InputError(f"counts: {shown} needs more than the {width} bits that were measured.")
    return f"{number:0{width}b}"


def _literal(node: ast.expr) -> Any:
    """Read a Python value, less wrappers such as `Counter(...)`. Nothing is run."""
    if isinstance(node, ast.Call) and node.args:
        return _literal(node.args[0])
    if isinstance(node, ast.Dict):
        keys = [_literal(key) if key else None for key in node.keys]
        return _without_repeats(list(zip(keys, map(_literal, node.values), strict=True)))
    if isinstance(node, ast.List | ast.Tuple):
        return tuple(map(_literal, node.elts))
    if not isinstance(node, ast.Constant | ast.UnaryOp):
        raise ValueError("it is neither JSON nor a plain Python value")
    return ast.literal_eval(node)


def _without_repeats(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    if len(table := dict(pairs)) < len(pairs):
        raise ValueError("a key appears twice")
    return table
