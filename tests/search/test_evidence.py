"""What `pairwise` believes of the angles and of the noise. No proof rests on these beliefs."""

from math import pi

import numpy as np
import pytest

from qpm import Database
from qpm.search.pairwise.evidence import CELLS, CENTRES, Evidence
from qpm.search.pairwise.method import prior_for

ANGLES, ITEMS, LENGTHS = np.array([0.2, 0.6, 1.2]), np.arange(3), np.array([1, 3])


def after(shots, survival, stated, kind=0):
    """The evidence of the expected counts, on a device that was `stated` to have a survival."""
    told = stated**LENGTHS
    evidence, left = Evidence(3, LENGTHS, told, told, np.ones(CELLS)), survival ** LENGTHS[kind]
    zeros = shots * (left * np.cos(LENGTHS[kind] * ANGLES) ** 2 + (1 - left) / 16)
    evidence.record(ITEMS, kind + 0 * ITEMS, shots, np.rint(zeros).astype(int), 0.0)
    return evidence


@pytest.mark.parametrize("survival", [1.0, 0.9, 0.5])
def test_beliefs_are_the_posterior_under_the_stated_noise(survival):
    evidence = after(200, survival, survival)
    chances = survival * np.cos(CENTRES) ** 2 + (1 - survival) / 16
    zeros = evidence.zeros[:, :1]
    weights = chances**zeros * (1 - chances) ** (200 - zeros)
    weights /= weights.sum(axis=1, keepdims=True)
    angles, within = evidence.beliefs(ITEMS, 0.6)
    assert angles == pytest.approx(weights @ CENTRES, abs=1e-6)
    assert within == pytest.approx(weights @ (CENTRES < 0.6), abs=1e-6)


def test_a_check_corrects_a_survival_that_was_stated_too_low():
    evidence = after(10**5, 0.9, 0.4)
    evidence.know(1, np.cos(ANGLES[1]))
    evidence.know(0, np.cos(ANGLES[0]))
    assert evidence.beliefs(ITEMS, 0)[0] == pytest.approx(ANGLES, abs=0.005)


@pytest.mark.parametrize("kind", [0, 1])
@pytest.mark.parametrize("survival", [1.0, 0.95])
def test_intervals_hold_the_angles_and_narrow_with_the_shots(survival, kind):
    wide, narrow = (after(n, survival, survival, kind).intervals(ITEMS, 0.01) for n in (30, 10**4))
    assert (narrow[0] <= ANGLES).all() and (narrow[1] >= ANGLES).all()
    assert (np.subtract(*wide) < np.subtract(*narrow)).all()


def test_the_prior_follows_the_items_and_leaves_room_for_any_angle():
    rows = np.column_stack([np.ones(6), np.eye(6)])  # each two are pi/3 apart
    prior = prior_for(Database.train(rows, ansatz="exact"))
    assert prior.sum() == pytest.approx(1) and prior.min() == pytest.approx(0.15 / CELLS)
    assert CENTRES[prior.argmax()] == pytest.approx(pi / 3, abs=0.01)
