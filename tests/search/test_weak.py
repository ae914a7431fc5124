"""A winner that is no real match is flagged, at no further check."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from qpm import Database
from qpm.encodings import ENCODINGS
from qpm.report import figures, tables
from qpm.search import weak

DATA = Path(__file__).parents[2] / "data"
NOISE = Image.fromarray(np.random.default_rng(0).integers(120, 240, (64, 64), dtype=np.uint8))
BLANK = Image.new("L", (64, 64), 180)


def train(source=DATA / "pictures", **options):
    return Database.train(source, ansatz="exact", **options)


@pytest.mark.parametrize(
    "options", [{"encoding": name} for name in ENCODINGS] + [{"components": 8}]
)
def test_noise_and_blanks_are_weak_and_a_copy_is_not(options):
    blank = [BLANK] * (options != {"encoding": "correlation"})
    copy = Image.open(DATA / "pictures/portraits/photographer.png").point(lambda x: x * 0.97)
    results = train(**options).search_many([copy, NOISE, *blank], device="analytic")
    assert [result.weak for result in results] == [False, True] + [True] * len(blank)


@pytest.mark.parametrize("encoding", ["amplitude", "centred", "correlation"])
def test_the_rule_is_a_limit_on_pearsons_correlation(encoding):
    database = train("digits:0:4", encoding=encoding)
    queries = database.read_queries("digits:100:140")
    results = database.search_many(queries, device="analytic")
    pairs = zip(queries.rows, database.images.rows[[r.item for r in results]], strict=True)
    expected = [np.corrcoef(*pair)[0, 1] < weak._LEAST_OF_PIXELS for pair in pairs]
    assert [result.weak for result in results] == expected
    assert 5 < sum(expected) < 35


def test_steered_flags_without_a_check():
    queries = [DATA / "query.png", NOISE, BLANK]
    results = train().search_many(queries, method="steered", device="analytic")
    assert [(r.weak, r.checks) for r in results] == [(False, 0), (True, 0), (True, 0)]
    # Only the shots can show this one: its detail has the scales of the items'.
    halves = np.kron(np.eye(4), np.ones(8))
    result = train(halves[:2]).search(halves[3] + 0.3 * halves[0], method="steered")
    assert (result.item, result.weak, result.checks) == (0, True, 0)


def test_a_moved_query_is_judged_as_it_matched():
    mirrored = Image.open(DATA / "query.png").transpose(Image.Transpose.FLIP_LEFT_RIGHT)
    found = train().search(mirrored, mirror=True, device="analytic")
    assert (found.name, found.weak) == ("portraits/photographer.png", False)


def test_it_is_in_the_json_the_text_and_the_plot():
    result = train().search(NOISE, device="analytic")
    assert result.to_json()["weak"] is True
    assert "weak" in tables.verdict_lines(result)[0]
    assert "WEAK" in figures.results_figure([result]).subfigs[0].get_suptitle()


def test_training_names_an_encoding_where_pictures_crowd():
    assert "--encoding correlation" in " ".join(train().notes)
    assert "--encoding" not in " ".join(
        train(encoding="correlation").notes + train("digits:0:16").notes
    )
