"""Each rule by itself, on evidence made by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from gpu_kernels.records import Record
from scan._classify.growth import Growth, Past
from scan._classify.loops import Loops
from scan._classify.rules import chaos, cycle, divergence, equilibrium, extinction, orbit, quasiperiodic
from scan._classify.schedule import usual_schedule
from scan._classify.sighting import Sighting
from scan._classify.tolerances import TOLERANCES
from scan._classify.trends import Trends
from scan._integrate.evidence import Returns

EXACT, MAP = TOLERANCES[64], usual_schedule("map", "standard")
YES, NO = np.array([True]), np.array([False])


def one(value):
    return np.array([value], float)


def parts(gains, span=1024):
    gains = np.array(gains, float)[:, None]
    return Growth(gains, np.full_like(gains, span / len(gains)))


def loops(period=0, error=np.nan, gap=np.inf, count=400):
    return Loops(
        one(count), one(period), one(error), one(gap), one(1), np.array([error <= 3e-4]), one(period)
    )


def seen(
    size=1.0, growth=0.0, length=1024, gains=None, best=1e-3, period=7, step=0.5, shift=0.0, circling=None
):
    extent = np.array([[[shift]], [[shift + size]]])
    grown = parts([growth / 8] * 8 if gains is None else gains, length)
    returns = Returns(one(step), one(best), one(period))
    return Sighting(
        one(length),
        one(length),
        one(size),
        extent,
        np.ones((1, 1)),
        one(growth),
        grown,
        returns,
        circling or loops(),
    )


def trends(level, fall, earlier):
    return Trends(*(np.array([[value]], float) for value in (level, 0, fall, earlier)), np.array([[True]]))


def test_a_record_has_its_fields_in_order():
    fields = Record(first=None, middle=2, last=None).view(np.arange(4)[:, None])
    assert (fields.first.tolist(), fields.middle.tolist(), fields.last.tolist()) == ([0], [[1], [2]], [3])


def test_an_equilibrium_shrinks_at_a_settled_rate():
    now = seen(1e-4, -10)
    assert equilibrium.converges(now, seen(1e-2, -5, 512), EXACT)
    assert not equilibrium.converges(now, seen(1e-2, -8, 512), EXACT)  # the ghost of a fold
    assert not equilibrium.converges(now, seen(2e-4, -5, 512), EXACT)  # a power law


def test_what_does_not_move_is_at_rest_unless_its_tangent_grows():
    assert equilibrium.stays(seen(0), seen(0), EXACT) and not equilibrium.is_balanced(seen(0), EXACT)
    assert equilibrium.is_balanced(seen(0, 5), EXACT) and not equilibrium.stays(seen(0, 5), seen(0), EXACT)


def test_a_drift_goes_one_way_and_a_small_torus_does_not():
    controlled, swings = EXACT.under_control(1e-6), np.ones((1, 1))
    assert equilibrium.only_drifts(seen(1e-3, step=1e-6), swings, controlled)
    assert not equilibrium.only_drifts(seen(1e-3, step=5e-4), swings, controlled)
    assert not equilibrium.only_drifts(seen(1e-1, step=1e-4), swings, controlled)


def test_a_maps_cycle_returns_exactly_twice():
    assert cycle.repeats(seen(best=0), seen(best=0), EXACT)
    assert not cycle.repeats(seen(best=0), seen(best=0, period=14), EXACT)
    assert not cycle.repeats(seen(best=0, growth=5), seen(best=0), EXACT)


def test_a_doubling_counts_only_if_its_gap_lasts():
    now = seen(circling=loops(2, 2e-4, gap=0.01))
    assert cycle.closes(now, seen(circling=loops(2, 2e-4, gap=0.01)), NO)
    assert not cycle.closes(now, seen(circling=loops(2, 2e-4, gap=0.02)), NO)


def test_a_rough_repeat_that_improves_counts_only_where_nothing_else_can_be():
    now, before = seen(circling=loops(1, 2e-3)), seen(circling=loops(1, 8e-3))
    assert cycle.closes(now, now, NO) and cycle.closes(now, before, YES) and not cycle.closes(now, before, NO)


@pytest.mark.parametrize(
    ("growth", "age", "final", "holds"),
    [
        (0.01, 1024, NO, True),
        (0.01, 512, NO, False),
        (0.69, 1024, NO, False),
        (0.69, 8192, NO, True),
        (2, 8192, NO, False),
        (2, 8192, YES, True),
    ],
)
def test_a_neutral_tangent_may_be_sheared_after_the_patience(growth, age, final, holds):
    assert quasiperiodic.is_neutral(seen(growth=growth), seen(growth=growth), age, final, MAP, 0) == holds


def test_a_torus_keeps_its_place_and_fills_its_curve():
    assert quasiperiodic.is_steady(seen(), seen(), EXACT) and not quasiperiodic.is_steady(
        seen(), seen(shift=0.2), EXACT
    )
    assert quasiperiodic.fills_curve(seen(best=1e-3)) and not quasiperiodic.fills_curve(seen(best=1e-6))
    now = seen(circling=loops(error=0.05))
    assert quasiperiodic.never_closes(now, now, NO)
    assert not quasiperiodic.never_closes(now, seen(circling=loops(error=0.1)), NO)


def test_one_escape_from_a_saddle_does_not_look_chaotic():
    assert chaos.looks_chaotic(seen(growth=32), EXACT)
    assert not chaos.looks_chaotic(seen(growth=32, gains=[0, 32, 0, 0, 0, 0, 0, 0]), EXACT)


def test_chaos_grows_to_the_end():
    assert chaos.still_grows(seen(growth=80), seen(growth=40), EXACT, discrete=True)
    ended = seen(growth=80, gains=[20] * 6 + [-20] * 2)
    assert not chaos.still_grows(ended, seen(growth=40), EXACT, discrete=True)


def test_an_exponent_must_stand_clear_of_its_error_and_then_be_known_closely():
    noisy, even = parts([30, 30, -5, -5] * 2).exponent(), parts([12, 13] * 4).exponent()
    assert noisy.rate == even.rate == 100 / 1024
    assert noisy.scatter == pytest.approx(np.std([60, -10, 60, -10], ddof=1) * 2 / 1024)
    assert chaos.is_positive(even, MAP.chaos) and not chaos.is_positive(noisy, MAP.chaos)
    assert chaos.is_known(even, MAP, discrete=True) and not chaos.is_known(noisy, MAP, discrete=True)


def test_a_flow_waits_for_growth_or_for_loops():
    flow = usual_schedule("flow", "standard")
    assert chaos.deadline(seen(growth=75, circling=loops(count=10)), flow, discrete=False) == 10 * 1024
    assert chaos.deadline(seen(growth=20, circling=loops(count=500)), flow, discrete=False) == 5 * 1024


def test_a_stall_or_an_earlier_rate_widens_the_error():
    stalled = parts([100] * 7 + [5]).exponent()
    assert stalled.error > 2 * stalled.scatter
    steady = parts([50] * 8)
    assert Past.after(steady).error_of(steady.exponent()) == 0
    assert Past.after(parts([150] * 8)).error_of(steady.exponent()) > 0.5


def test_a_decline_like_a_power_law_counts_only_after_the_long_wait():
    steady, slowing, lower = trends(-30, 10, 5), trends(-30, 1, 1), np.array([[-60.0]])
    assert extinction.is_dying(steady, lower, False, NO) and not extinction.is_dying(
        steady, lower + 29, False, NO
    )
    assert extinction.is_dying(slowing, lower, True, NO) and not extinction.is_dying(
        slowing, lower, False, NO
    )


def test_a_later_stretch_can_end_a_trend_or_show_one():
    sinking, level = trends(-1, 0.2, 0.1), trends(-1, 0, 0)
    assert extinction.is_unsettled(sinking) and not extinction.is_unsettled(level)
    assert not extinction.is_unsettled_since(sinking, sinking.level)
    assert extinction.is_unsettled_since(level, level.level - 5)


def test_a_run_is_near_an_orbit_only_if_the_map_contracts_all_the_way():
    def contracts(change):
        found = SimpleNamespace(
            jacobian=np.full((1, 1, 1), 0.9), first_jacobian=np.full((1, 1, 1), 0.9 + change)
        )
        return orbit.contracts_all_the_way(found, np.log(one(0.9)), NO[None], NO[None])

    assert contracts(0.04) and not contracts(0.06)


def test_an_escape_takes_ever_more_steps_for_the_same_time():
    def runs_away(stretch):
        speeding = divergence.Speeding.at_start(trends(0, 0, 0))
        for k in range(20):
            gone = speeding.runs_away(SimpleNamespace(span=one(stretch**k)), trends(0.7 * k, -0.7, -0.7))
        return gone

    assert runs_away(1) and not runs_away(2)
