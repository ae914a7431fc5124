"""From labelled items to an index of prototypes, whose items are exactly what its A loads."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qpm.common import progress
from qpm.common.errors import InputError
from qpm.common.text import counted, printable
from qpm.common.validation import fraction, whole
from qpm.common.workers import Workers
from qpm.encoders import Encoder, Loader, qubits_for
from qpm.encoders.vectors import unit_or_zero
from qpm.encodings import Encoding
from qpm.images import ImageSet
from qpm.index import building
from qpm.index.learnt import Learnt
from qpm.index.shards import Shard, slot_states
from qpm.trainer import TrainingOptions

DEFAULT_HELD_OUT = 0.2
_RESTARTS = 3
# So many of the held-out items would be called weak.
_WEAK_SHARE = 0.05
_OPPOSITE = -0.9
_NONE_HELD_OUT = (
    "No item was held out, so there is no accuracy to report, and the level for weak matches comes "
    "from the training items."
)


def check_options(
    prototypes: Any, held_out: Any, options: TrainingOptions, shard_size: Any
) -> None:
    """Refuse, before any item is read, what does not go with `prototypes` or without it."""
    if prototypes is None:
        if held_out is not None:
            raise InputError("`held_out` scores learnt prototypes. Add `prototypes`, or drop it.")
        return
    whole("prototypes", prototypes, 1)
    if held_out is not None:
        fraction("held_out", held_out, zero=True, one=False)
    usual = TrainingOptions()
    clashes = {
        "ansatz": options.builder is not usual.builder,
        "shard_size": shard_size is not None,
        "rotate": options.rotate,
        "loss": options.loss != usual.loss,
        "optimiser": options.optimiser is not None,
    }
    if name := next(filter(clashes.get, clashes), None):
        raise InputError(
            f"`{name}` does not go with `prototypes`, which are learnt in one indexed circuit by a "
            "loss of their own. Drop it, or train a qpm.PrototypeModule in your own way."
        )


def learn(
    items: ImageSet,
    encoding: Encoding,
    options: TrainingOptions,
    prototypes: int,
    held_out: float | None,
    workers: Workers,
) -> dict[str, Any]:
    """Train prototypes on most of the items, and return the fields of their `Index`."""
    from qpm.trainer.prototypes import train_prototypes

    labels, targets = _classes(items)
    building.check_size(len(items), encoding.qubits, 1, options.builder)
    qubits = qubits_for(len(labels) * prototypes) + encoding.qubits
    options = building.with_lasting_coupling(options, qubits, qubits)
    vectors, rng = encoding.encode(items), np.random.default_rng(options.seed)
    held = _held(targets, DEFAULT_HELD_OUT if held_out is None else held_out, rng)
    notes = (*items.notes, *encoding.notes, *([] if held.any() else [_NONE_HELD_OUT]))
    notes += _opposites(vectors, targets, labels)
    progress.remark(notes)
    start = partial(train_prototypes, vectors[~held], targets[~held], prototypes, options)
    seeds = rng.integers(2**31, size=options.restarts or _RESTARTS).tolist()
    found = {}
    with progress.task("Learning prototypes") as report:
        for place, result in workers.run([partial(start, seed) for seed in seeds]):
            found[place] = result
            report(len(found) / len(seeds), f"{len(found)} of {counted(len(seeds), 'start')}")
    encoder = found[min(sorted(found), key=lambda place: found[place][0])][1]
    fields = index_fields(encoder, labels, prototypes, items, vectors, targets, encoding, held)
    return fields | {"training": options, "notes": notes}


def index_fields(
    encoder: Encoder,
    labels: Sequence[str],
    prototypes: int,
    items: ImageSet,
    vectors: np.ndarray,
    targets: np.ndarray,
    encoding: Encoding,
    held: np.ndarray,
) -> dict[str, Any]:
    """Return what A loads as the items of an `Index`, scored on those `items` that were `held` out.

    `vectors` and `targets` are the items' unit vectors, and their places among the `labels`.
    """
    count = len(labels) * prototypes
    loader, classes = Loader(encoder, np.arange(count)), np.arange(count) // prototypes
    slots = slot_states(loader)[:count] * count**0.5
    overlaps = np.abs(vectors.conj() @ slots.T)
    right = classes[overlaps.argmax(axis=1)] == targets
    level = np.quantile(overlaps[held if held.any() else ~held].max(axis=1), _WEAK_SHARE)
    typical = np.where(targets[:, None] == classes, overlaps, -1).argmax(axis=0)
    own = tuple(label for label in labels for _ in range(prototypes))
    names = [f"prototype:{label}" for label in own]
    if prototypes > 1:
        names = [f"{name}:{slot % prototypes}" for slot, name in enumerate(names)]
    images = replace(items.select(typical), names=tuple(names), labels=own)
    # Features and a user's map cannot be undone, so there an item of the class stands for each.
    if encoding.feature_map.per_pixel and not encoding.own_map:
        pixels = encoding.decode(slots, keep_sign=True)
        images = replace(images, pixels=pixels, peaks=(), thumbnails=())
    learnt = Learnt(
        prototypes,
        int(held.sum()),
        float(right[held].mean()) if held.any() else None,
        min(1.0, float(level)),
        vectors[typical] if encoding.own_map else None,
    )
    fields = {"images": images, "encoding": encoding, "vectors": slots, "learnt": learnt}
    return fields | {"shards": (Shard(0, loader),), "shard_size": None, "sign_blind": True}


def _classes(items: ImageSet) -> tuple[list[str], np.ndarray]:
    """Return the labels, with numbers in their own order, and each item's place among them."""
    if missing := [row for row, label in enumerate(items.labels) if label is None]:
        some = len(missing) < len(items)
        which = f"{items.mention(missing[0])} has none" if some else "no item has one"
        raise InputError(
            f"`prototypes` are learnt from labels, and {which}. Put each label's pictures in a "
            "folder of its own, name a table's `label_column`, or give `labels` in Python."
        )
    texts = list(map(str, items.labels))
    labels = sorted(set(texts), key=lambda text: (len(text) if text.isdecimal() else np.inf, text))
    if len(labels) < 2:
        raise InputError("`prototypes` tell labels apart, and the items are all of one class.")
    places = {label: place for place, label in enumerate(labels)}
    return labels, np.array([places[text] for text in texts])


def _opposites(vectors: np.ndarray, targets: np.ndarray, labels: list[str]) -> tuple[str, ...]:
    """Say so if two classes differ mostly in their sign, as two do about their common mean."""
    means = unit_or_zero(np.array([vectors[targets == k].mean(axis=0) for k in range(len(labels))]))
    overlaps = (means @ means.conj().T).real
    if overlaps.min() > _OPPOSITE:
        return ()
    first, second = (printable(labels[k]) for k in divmod(int(overlaps.argmin()), len(labels)))
    return (
        f"The items of labels {first} and {second} are nearly opposite, and prototypes ignore "
        "signs. Use an `encoding` that takes no mean off, or add a constant value to every item.",
    )


def _held(targets: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Mark that share of each class, but never its last item."""
    held = np.zeros(len(targets), dtype=bool)
    for each in range(targets.max() + 1):
        members = rng.permutation(np.flatnonzero(targets == each))
        held[members[: min(round(share * len(members)), len(members) - 1)]] = True
    return held
