"""A winner that is no real match is flagged, at no further check."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_digits

from qpm import Database
from qpm.encodings import ENCODINGS
from qpm.report import figures, tables
from qpm.search.evidence import least_likeness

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


def winners_correlations(database, queries, results):
    pairs = zip(queries.rows, database.images.rows[[r.item for r in results]], strict=True)
    return np.array([np.corrcoef(*pair)[0, 1] for pair in pairs])


@pytest.mark.parametrize("encoding", ["amplitude", "centred", "correlation"])
@pytest.mark.parametrize("pictures", [True, False])
def test_the_rule_is_a_limit_on_pearsons_correlation(encoding, pictures):
    digits = load_digits().images[:140]
    digits[120:] = np.roll(digits[120:], 2, axis=2)
    digits = digits if pictures else digits.reshape(140, 64)[:, :60]
    database = train(digits[:16], encoding=encoding)
    queries = database.read_queries(digits[100:])
    results = database.search_many(queries, device="analytic")
    limits = [
        least_likeness(queries.select([k]), database.images, r.item, database.encoding, 1)
        if pictures
        else 0.63
        for k, r in enumerate(results)
    ]
    expected = list(winners_correlations(database, queries, results) < limits)
    assert [result.weak for result in results] == expected
    assert 5 < sum(expected) < 35


def clouds(count, blur, seed, side=16):
    """Unrelated random pictures, each with a brightness and a contrast of its own."""
    rng = np.random.default_rng(seed)
    fields = gaussian_filter(rng.normal(size=(count, side, side)), (0, blur, blur))
    fields = fields - fields.mean(axis=(1, 2), keepdims=True)
    fields /= np.abs(fields).max(axis=(1, 2), keepdims=True)
    return rng.uniform(0.25, 0.75, (count, 1, 1)) + rng.uniform(0.05, 0.25, (count, 1, 1)) * fields


@pytest.mark.parametrize(("blur", "side"), [(0, 8), (1.5, 16), (4, 16), (8, 32)])
def test_unrelated_pictures_are_weak_however_well_they_correlate(blur, side):
    database = train(clouds(32, blur, 0, side), encoding="correlation")
    queries = database.read_queries(clouds(30, blur, 1, side))
    results = database.search_many(queries, device="analytic")
    assert np.mean([result.weak for result in results]) >= 0.9
    assert blur < 4 or np.median(winners_correlations(database, queries, results)) > 0.63


def test_a_shifted_copy_with_its_tones_needs_little_correlation():
    items = clouds(16, 0.8, 2)
    database = train(items, encoding="correlation")
    queries = database.read_queries(np.roll(items, (1, 1), axis=(1, 2)))
    results = database.search_many(queries, device="analytic")
    assert sum((r.item, r.weak) == (k, False) for k, r in enumerate(results)) >= 14
    assert np.median(winners_correlations(database, queries, results)) < 0.55


def limit(database, query):
    query = database.read_queries(query)
    return least_likeness(query, database.images, 0, database.encoding, 1)


def test_equal_tones_lower_the_limit_but_not_into_the_reach_of_noise():
    database = train(items := clouds(16, 2, 6))
    assert limit(database, items[0].T) < 0.7 * limit(database, items[0].T + 0.2)
    database = train(items := clouds(64, 0, 7, side=8))
    shuffled = np.random.default_rng(8).permuted(np.tile(items[0].ravel(), (50, 1)), axis=1)
    best = np.corrcoef(shuffled, items.reshape(64, 64))[:50, 50:].max(axis=1)
    assert np.mean(best < limit(database, items[0].T)) >= 0.9


def test_tones_that_all_items_share_are_no_evidence():
    digits = load_digits().images
    database = train(digits[:64])
    sideways = database.search_many(digits[100:130].transpose(0, 2, 1), device="analytic")
    assert np.mean([result.weak for result in sideways]) >= 0.9


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_held_out_digits_are_real_matches(encoding):
    database = train("digits:200:264", encoding=encoding)
    results = database.search_many("digits:700:730", device="analytic")
    assert np.mean([result.weak for result in results]) <= 0.1


@pytest.mark.parametrize("scale", [1e-200, 255, 1e200, -1, 1j])
def test_no_scale_of_the_values_upsets_it(scale):
    items = clouds(8, 1.5, 3)
    queries = np.stack([items[0] + 0.02 * clouds(1, 0, 4)[0], clouds(1, 1.5, 5)[0]])
    results = train(scale * items).search_many(scale * queries, device="analytic")
    assert [result.weak for result in results] == [False, True]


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
    assert "`encoding='correlation'`" in " ".join(train().notes)
    assert "`encoding" not in " ".join(
        train(encoding="correlation").notes + train("digits:0:16").notes
    )
