"""Each rule by itself, on evidence made by hand."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from label_tools import model

from gpu_kernels.records import Jacobians, Returns
from scan._classify.evidence.context import Context
from scan._classify.evidence.growth import Parts, RateBounds
from scan._classify.evidence.loops import Loops
from scan._classify.evidence.summary import WindowSummary
from scan._classify.evidence.trends import Trends
from scan._classify.rules import chaos, cycle, divergence, equilibrium, extinction, orbit, quasiperiodic
from scan._classify.schedule import usual_schedule
from scan._codegen.lowering import lower


def context_of(kind, states="x", tolerance=0):
    system = model(kind, {}, dict.fromkeys(states, 1), {name: f"1 - {name}**2" for name in states})._system
    return Context(
        usual_schedule(kind, "standard"), lower(system, controlled=bool(tolerance)), 64, tolerance=tolerance
    )


MAP, PLANE, FLOW = context_of("map"), context_of("flow", "xy"), context_of("flow", "xyz")
YES, NO = np.array([True]), np.array([False])


def one(value):
    return np.array([value], float)


def parts(gains, span=1024):
    gains = np.array(gains, float)[:, None]
    return Parts(gains, np.full_like(gains, span / len(gains)))


def loops(period=0, error=np.nan, gap=np.inf, count=400):
    closed, grazing = np.array([error <= 3e-4]), np.array([False])
    return Loops(one(count), one(period), one(error), one(gap), one(1), closed, one(period), grazing)


def seen(
    size=1.0, growth=0.0, length=1024, gains=None, best=1e-3, period=7, step=0.5, shift=0.0, circling=None
):
    return WindowSummary(
        length=one(length),
        span=one(length),
        size=one(size),
        growth=one(growth),
        parts=parts([growth / 8] * 8 if gains is None else gains, length),
        low=one(shift)[None],
        high=one(shift + size)[None],
        scale=np.ones((1, 1)),
        returns=Returns(one(step), one(best), one(period), None),
        loops=circling or loops(),
    )


def trends(level, fall, earlier):
    return Trends(*(np.array([[value]], float) for value in (level, 0, fall, earlier)), np.array([[True]]))


def test_an_equilibrium_shrinks_at_a_settled_rate():
    now = seen(1e-4, -10)
    assert equilibrium.converges(MAP, now, seen(1e-2, -5, 512))
    assert not equilibrium.converges(MAP, now, seen(1e-2, -8, 512))  # the ghost of a fold
    assert not equilibrium.converges(MAP, now, seen(2e-4, -5, 512))  # a power law


def test_what_does_not_move_is_at_rest_unless_its_tangent_grows():
    assert equilibrium.stays(MAP, seen(0), seen(0)) and not equilibrium.is_balanced(MAP, seen(0))
    assert equilibrium.is_balanced(MAP, seen(0, 5)) and not equilibrium.stays(MAP, seen(0, 5), seen(0))


def test_a_drift_goes_one_way_and_a_small_torus_does_not():
    controlled, swings = context_of("seasonal", tolerance=1e-6), np.ones((1, 1))
    assert equilibrium.only_drifts(controlled, seen(1e-3, step=1e-6), swings)
    assert not equilibrium.only_drifts(controlled, seen(1e-3, step=5e-4), swings)
    assert not equilibrium.only_drifts(controlled, seen(1e-1, step=1e-4), swings)


def test_a_maps_cycle_returns_exactly_twice():
    assert cycle.repeats(MAP, seen(best=0), seen(best=0))
    assert not cycle.repeats(MAP, seen(best=0), seen(best=0, period=14))
    assert not cycle.repeats(MAP, seen(best=0, growth=5), seen(best=0))


def test_a_doubling_counts_only_if_its_gap_lasts():
    now = seen(circling=loops(2, 2e-4, gap=0.01))
    assert cycle.closes(FLOW, now, seen(circling=loops(2, 2e-4, gap=0.01)), NO)
    assert not cycle.closes(FLOW, now, seen(circling=loops(2, 2e-4, gap=0.02)), NO)


def test_a_rough_repeat_that_improves_counts_only_where_nothing_else_can_be():
    now, before = seen(circling=loops(1, 2e-3)), seen(circling=loops(1, 8e-3))
    assert cycle.closes(FLOW, now, now, NO) and cycle.closes(PLANE, now, before, YES)
    assert not cycle.closes(PLANE, now, before, NO) and not cycle.closes(FLOW, now, before, YES)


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
    assert (
        quasiperiodic.is_neutral(replace(MAP, age=age), seen(growth=growth), seen(growth=growth), final)
        == holds
    )


def test_chaos_that_pauses_in_the_last_window_is_no_torus():
    assert not quasiperiodic.is_neutral(replace(MAP, age=8192), seen(growth=2), seen(growth=14), YES)


def test_a_torus_keeps_its_place_and_fills_its_curve():
    assert quasiperiodic.is_steady(MAP, seen(), seen()) and not quasiperiodic.is_steady(
        MAP, seen(), seen(shift=0.2)
    )
    assert quasiperiodic.fills_curve(seen(best=1e-3)) and not quasiperiodic.fills_curve(seen(best=1e-6))
    now = seen(circling=loops(error=0.05))
    assert quasiperiodic.never_closes(now, now, NO)
    assert not quasiperiodic.never_closes(now, seen(circling=loops(error=0.1)), NO)


def test_one_escape_from_a_saddle_does_not_look_chaotic():
    assert chaos.looks_chaotic(MAP, seen(growth=32))
    assert not chaos.looks_chaotic(MAP, seen(growth=32, gains=[0, 32, 0, 0, 0, 0, 0, 0]))


def test_chaos_grows_to_the_end():
    assert chaos.still_grows(MAP, seen(growth=80), seen(growth=40))
    ended = seen(growth=80, gains=[20] * 6 + [-20] * 2)
    assert not chaos.still_grows(MAP, ended, seen(growth=40))


def test_an_exponent_must_stand_clear_of_its_error_and_then_be_known_closely():
    noisy, even = parts([30, 30, -5, -5] * 2).exponent(), parts([12, 13] * 4).exponent()
    assert noisy.rate == even.rate == 100 / 1024
    assert noisy.batch_error == pytest.approx(np.std([60, -10, 60, -10], ddof=1) * 2 / 1024)
    assert chaos.is_positive(MAP, even, NO) and not chaos.is_positive(MAP, noisy, NO)
    assert chaos.is_known(MAP, even) and not chaos.is_known(MAP, noisy)


def test_a_flow_waits_for_growth_or_for_loops():
    assert chaos.end_of_wait(FLOW, seen(growth=75, circling=loops(count=10))) == 10 * 1024
    assert chaos.end_of_wait(FLOW, seen(growth=20, circling=loops(count=500))) == 5 * 1024


def test_a_stall_or_an_earlier_rate_widens_the_error():
    stalled = parts([100] * 7 + [5]).exponent()
    assert stalled.widened_error > 2 * stalled.batch_error
    steady = parts([50] * 8)
    assert RateBounds.of(steady).error_of(steady.exponent()) == 0
    assert RateBounds.of(parts([150] * 8)).error_of(steady.exponent()) > 0.5


def test_a_decline_like_a_power_law_counts_only_after_the_long_wait():
    steady, slowing, lower = trends(-30, 10, 5), trends(-30, 1, 1), np.array([[-60.0]])
    late = replace(MAP, age=MAP.schedule.long_wait)
    assert extinction.is_dying(MAP, steady, lower, NO) and not extinction.is_dying(
        MAP, steady, lower + 29, NO
    )
    assert extinction.is_dying(late, slowing, lower, NO) and not extinction.is_dying(MAP, slowing, lower, NO)


def test_a_later_stretch_can_end_a_trend_or_show_one():
    sinking, level = trends(-1, 0.2, 0.1), trends(-1, 0, 0)
    assert extinction.is_unsettled(sinking) and not extinction.is_unsettled(level)
    assert not extinction.is_unsettled_since(sinking, sinking.level)
    assert extinction.is_unsettled_since(level, level.level - 5)


@pytest.mark.parametrize(
    ("best", "yearly_growth", "tried"),
    [(1e-3, 0, True), (1e-3, 0.3, False), (1e-7, 0.3, True), (1e-2, 0, False)],
)
def test_a_return_within_a_loose_tolerance_is_tried_unless_the_tangent_repels(best, yearly_growth, tried):
    context = context_of("seasonal", tolerance=5e-4).after(512, 256, 64)
    tapered = one(256 * yearly_growth / context.growth_factor)
    growth = SimpleNamespace(tapered=tapered, parts=np.full((8, 1), 32 * yearly_growth))
    returns = Returns(one(0.5), one(best), one(10), None)
    assert orbit.nearly_periodic(context, None, returns, SimpleNamespace(growth=growth)) == tried


def test_a_run_is_near_an_orbit_only_if_the_map_contracts_all_the_way():
    def contracts(change):
        found = Jacobians(first=np.full((1, 1, 1), 0.9 + change), last=np.full((1, 1, 1), 0.9))
        return orbit.contracts_all_the_way(found, np.log(one(0.9)), NO[None], NO[None])

    assert contracts(0.04) and not contracts(0.06)


def test_an_escape_takes_ever_more_steps_for_the_same_time():
    def runs_away(stretch):
        escape = divergence.StiffEscape.at_start(trends(0, 0, 0))
        for k in range(20):
            escape = escape.after(one(stretch**k), trends(0.7 * k, -0.7, -0.7))
        return escape.is_certain(trends(0.7 * 19, -0.7, -0.7))

    assert runs_away(1) and not runs_away(2)
