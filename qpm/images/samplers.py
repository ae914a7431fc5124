"""Works out which samples of its data set a torch `DataLoader` stands for."""

from collections.abc import Sized
from itertools import islice
from typing import Any

import numpy as np

from qpm.images.limits import MAX_ITEMS


def sampled_rows(loader: Any, title: str) -> tuple[list[Any], list[str]]:
    """Return the rows that its sampler chooses, and any remarks.

    Shuffling and batching are left aside, so that a loader gives the same items each time.
    """
    from torch.utils import data

    sampler, notes = loader.sampler if loader.batch_sampler is None else loader.batch_sampler, []
    # A subclass may choose rows in its own way, so only torch's own classes are looked into.
    while type(sampler) is data.BatchSampler:
        inner = sampler.sampler
        if sampler.drop_last and isinstance(inner, Sized) and len(inner) % sampler.batch_size:
            notes.append(f"{title}: the short last batch was read too, in spite of drop_last.")
        sampler = inner
    if type(sampler) is data.SubsetRandomSampler:
        return _drawn(sampler.indices), notes
    if type(sampler) is data.WeightedRandomSampler:
        pool = np.flatnonzero(sampler.weights.cpu()).tolist()
    elif type(sampler) is data.RandomSampler:
        pool = list(range(len(sampler.data_source)))
    else:
        return _drawn(sampler), notes
    if len(sampler) < len(pool):
        pool = sorted(set(sampler))
        notes.append(f"{title}: its sampler drew {len(pool):,} distinct samples at random.")
    elif sampler.replacement or len(sampler) > len(pool):
        notes.append(f"{title}: each sample that its sampler can draw was read once.")
    return pool, notes


def _drawn(sampler: Any) -> list[Any]:
    """Return one pass of rows, or of batches of rows. An endless sampler gives each row once."""
    rows = (row for drawn in sampler for row in np.ravel(drawn).tolist())
    found = list(islice(rows, MAX_ITEMS + 1))
    return found if len(found) <= MAX_ITEMS else sorted(set(found))
