"""Which samples of its data set a torch `DataLoader` stands for."""

from itertools import cycle

import numpy as np
import pytest
import torch
from torch.utils import data

from qpm.common.errors import InputError
from qpm.images import read_items

IMAGES = torch.arange(10.0)[:, None, None] * torch.ones(5, 5)
SET = data.TensorDataset(IMAGES, torch.arange(10))


def rows(source=SET, **options):
    items = read_items(data.DataLoader(source, **options))
    return items.pixels[:, 0, 0].tolist(), " ".join(items.notes)


@pytest.mark.parametrize(
    "options",
    [
        {"sampler": [7, 2, 4], "batch_size": 2},
        {"sampler": torch.tensor([7, 2, 4]), "batch_size": None},
        {"sampler": data.SubsetRandomSampler(np.array([7, 2, 4]))},
        {"batch_sampler": [[7, 2], [4]]},
        {"batch_sampler": data.BatchSampler(data.SubsetRandomSampler([7, 2, 4]), 2, False)},
        {"sampler": data.BatchSampler([7, 2, 4], 2, False), "batch_size": None},
    ],
)
def test_the_sampler_chooses_the_items(options):
    items = read_items(data.DataLoader(SET, **options))
    assert items.pixels[:, 0, 0].tolist() == [7, 2, 4]
    assert (items.labels, items.names[0], items.notes) == (("7", "2", "4"), "array:7", ())


def test_a_sampler_counts_within_a_subset_or_an_array():
    assert rows(data.Subset(SET, [9, 8, 7]), sampler=[2, 0])[0] == [7, 9]
    assert rows(IMAGES.numpy(), sampler=[2, 0])[0] == [2, 0]
    assert rows(sampler=data.DistributedSampler(SET, 2, 1, shuffle=False))[0] == [1, 3, 5, 7, 9]


def test_shuffling_and_batching_change_nothing():
    state = torch.get_rng_state()
    found, notes = rows(shuffle=True, batch_size=4, drop_last=True)
    assert found == list(range(10))
    assert "drop_last" in notes
    assert torch.equal(state, torch.get_rng_state())


def test_random_draws_give_each_item_once_and_say_so():
    found, notes = rows(sampler=data.WeightedRandomSampler([0, 1, 9, 0, 1] + [0] * 5, 10))
    assert (found, "once" in notes) == ([1, 2, 4], True)
    found, notes = rows(sampler=data.RandomSampler(SET, num_samples=4))
    assert (len(found), found, "at random" in notes) == (4, sorted(set(found)), True)
    assert rows(sampler=cycle([3, 1]))[0] == [1, 3]


@pytest.mark.parametrize(("sampler", "cause"), [([], "no samples"), ([3, 10], "sample 10")])
def test_a_sampler_that_does_not_fit_is_refused(sampler, cause):
    with pytest.raises(InputError, match=cause):
        rows(sampler=sampler)
