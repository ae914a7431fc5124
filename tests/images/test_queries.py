"""Queries that are laid out or scaled otherwise than the items."""

import numpy as np
import pytest
import torch
from PIL import Image

from qpm.images import Layout, read_items, read_like, scale_notes

COLOUR = np.random.default_rng(0).random((5, 3, 8, 8))
GREY = COLOUR[:, 0]


@pytest.mark.parametrize("source", [COLOUR, np.moveaxis(COLOUR, 1, 3)])
@pytest.mark.parametrize("size", [None, 6])
def test_channels_first_is_one_query_where_the_items_had_colour(tmp_path, source, size):
    items = read_items(source, size=size)
    layout = Layout.from_record(items.layout.to_record())
    np.save(tmp_path / "a.npy", COLOUR[4])
    for query in (COLOUR[4], torch.tensor(COLOUR[4]), tmp_path / "a.npy"):
        found = read_like(query, layout)
        assert np.allclose(found.pixels, items.pixels[4:])
        assert "(3, 1, 8, 8)" in found.notes[0]
    for three in (GREY[:3, None], list(GREY[:3]), {"x": GREY[:3], "y": [1, 2, 3]}):
        assert len(read_like(three, layout)) == 3


def test_three_grey_queries_stay_three():
    layout = read_items(GREY).layout
    found = read_like(GREY[:3], layout)
    assert (len(found), "(1, 3, 8, 8)" in found.notes[0]) == (3, True)
    assert np.array_equal(read_like(GREY[[2, 2, 2]], layout).pixels, GREY[2:3])
    shrunk = read_items(COLOUR, size=6)
    assert len(read_like(shrunk.pixels[:3], shrunk.layout)) == 3


def test_a_query_on_another_scale_than_the_items_is_told():
    def notes(source, query):
        items = read_items(source)
        return " ".join(scale_notes(items, read_like(query, items.layout)))

    picture, signed = Image.fromarray(np.uint8(255 * GREY[0])), 2 * GREY - 1
    standard = (GREY**4 - 0.13) / 0.31
    for source, query in ((signed, picture), (standard, picture), (signed.reshape(5, 64), GREY[0])):
        assert "items have negative values" in notes(source, query)
    assert "items have none" in notes(GREY, signed[0])
    quiet = [(signed, signed[0]), (GREY, picture), (GREY, GREY[0] - 0.05), ([[1, -1]], [1, 2])]
    assert not any(notes(source, query) for source, query in quiet)
