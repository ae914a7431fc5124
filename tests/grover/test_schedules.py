"""Phase schedules, against a plain product of 2x2 matrices."""

import subprocess
import sys
from cmath import exp
from math import pi, sin, sqrt

import numpy as np
import pytest

from qpm.common.errors import InputError
from qpm.grover.schedules import (
    d2p_cycle,
    d2p_schedule,
    fixed_point_failure,
    fixed_point_schedule,
    fixed_point_steps,
    grover_iterations,
    long_cycle,
    long_schedule,
    schedule_failure,
    schedule_success,
)


def failure_by_steps(schedule, share):
    no, yes = sqrt(1 - share), sqrt(share)
    unmarked, marked = no, yes
    for oracle_phase, diffusion_phase in schedule:
        marked *= exp(1j * oracle_phase)
        kick = (exp(1j * diffusion_phase) - 1) * (no * unmarked + yes * marked)
        unmarked, marked = unmarked + kick * no, marked + kick * yes
    return abs(unmarked) ** 2


def test_closed_form_equals_the_steps_for_any_phases():
    rng = np.random.default_rng(0)
    for length in range(12):
        schedule, share = rng.uniform(-7, 7, (length, 2)).tolist(), rng.uniform()
        assert schedule_success(schedule, share) == pytest.approx(
            1 - failure_by_steps(schedule, share), abs=1e-12
        )
        assert schedule_success(length, share) == pytest.approx(
            1 - failure_by_steps([(pi, pi)] * length, share), abs=1e-12
        )


def test_d2p_is_exact_at_each_power_of_two():
    for power in range(2, 31):
        assert failure_by_steps(d2p_schedule(2.0**-power), 2.0**-power) < 1e-12


@pytest.mark.parametrize("queries", [*range(1, 41), 100, 333, 804, 4999, 25735, 25736])
def test_d2p_is_exact_on_both_sides_of_a_jump(queries):
    jump = sin(pi / (4 * queries + 2)) ** 2
    for shift, wanted in ((1e-7, queries), (0, queries), (-1e-7, queries + 1)):
        if (share := jump * (1 + shift)) <= 0.25:
            schedule = d2p_schedule(share)
            assert len(schedule) == wanted
            assert failure_by_steps(schedule, share) < 1e-12
    for share in (jump * (1 - 1e-10), jump * (1 - 1e-14)):
        assert failure_by_steps(d2p_schedule(share), share) < 1e-12


def test_d2p_solves_any_share_and_oracle_phase():
    rng = np.random.default_rng(1)
    for _ in range(60):
        share = rng.choice([rng.uniform(), 2 ** -rng.uniform(1, 16)])
        phase = rng.choice([pi, rng.uniform(0.3, 2 * pi - 0.3)])
        schedule = d2p_schedule(share, oracle_phase=phase)
        assert {step[0] for step in schedule} == {phase}
        assert len({step[1] for step in schedule}) <= 2
        assert failure_by_steps(schedule, share) < 1e-12


def test_d2p_query_counts():
    shares = {1.0: 0, 0.3: 3, 0.4: 5, 0.45: 9, 0.48: 21, 0.6545: 4, 0.6546: 2}
    assert {share: len(d2p_schedule(share)) for share in shares} == shares
    phases = {0.7: 3, 0.5: 4, 0.4: 5, 0.25: 8, 0.1: 20}
    assert {a: len(d2p_schedule(1 / 16, oracle_phase=a * pi)) for a in phases} == phases
    assert len(d2p_schedule(1 / 2, oracle_phase=pi / 2)) == 1


@pytest.mark.parametrize(
    ("share", "options", "reason"),
    [
        (0.5, {}, "exactly half"),
        (0.0, {}, "above 0"),
        (1.5, {}, "at most 1"),
        (float("nan"), {}, "finite"),
        (1 / 16, {"queries": 2}, "least count that works is 3"),
        (0.3, {"queries": 1}, "least count that works is 3"),
        (0.1, {"oracle_phase": 2 * pi}, "marks nothing"),
        (2.0**-80, {}, "too many to list"),
    ],
)
def test_d2p_says_why_it_has_no_schedule(share, options, reason):
    with pytest.raises(InputError, match=reason):
        d2p_schedule(share, **options)


@pytest.mark.parametrize("power", [40, 64, 128])
def test_exact_schedules_stay_exact_far_beyond_simulation(power):
    share = 2.0**-power
    for cycle in (d2p_cycle(share), long_cycle(share)):
        assert cycle.length == pytest.approx(pi / 4 * 2 ** (power / 2), abs=1, rel=1e-12)
        assert schedule_failure(cycle, share) < 1e-12
        assert schedule_failure(cycle, share / 4) == pytest.approx(0.5, abs=1e-5)


def test_long_is_exact_for_any_share_and_spare_queries():
    for share in (1.0, 0.9, 0.5, 0.3, 0.25, 0.01):
        fewest = len(long_schedule(share))
        for queries in (fewest, fewest + 3):
            assert failure_by_steps(long_schedule(share, queries=queries), share) < 1e-12
    with pytest.raises(InputError, match="at least 8"):
        long_schedule(0.01, queries=7)


@pytest.mark.parametrize(("least", "failure"), [(0.3, 0.1), (0.02, 0.01), (0.001, 1e-6)])
def test_fixed_point_keeps_its_bound_with_no_step_to_spare(least, failure):
    schedule = fixed_point_schedule(least, failure)
    for share in [least / 3, *np.linspace(least, 1, 40)]:
        missed = failure_by_steps(schedule, share)
        assert missed == pytest.approx(
            fixed_point_failure(len(schedule), failure, share), abs=1e-11
        )
        assert (missed <= failure) == (share >= least)
    assert failure_by_steps(fixed_point_steps(len(schedule) - 1, failure), least) > failure


def test_first_peak():
    shares = {1.0: 0, 0.5: 0, 0.49: 1, 0.25: 1, 0.125: 2, 2.0**-30: 25735}
    assert {share: grover_iterations(share) for share in shares} == shares


def test_schedules_import_without_pennylane():
    code = "import sys, qpm.grover.schedules; sys.exit('pennylane' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
