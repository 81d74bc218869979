"""Gives verdicts from two successive windows with a tangent, where Newton's method has confirmed nothing."""

from dataclasses import replace

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import Measurement, Run, Window
from scan._classify.evidence.context import Context
from scan._classify.evidence.growth import RateBounds
from scan._classify.evidence.loops import Loops, raised, unread_loops
from scan._classify.evidence.scales import relative_ranges, weights
from scan._classify.evidence.summary import (
    MOST_REGULAR_GROWTH,
    Observation,
    WindowSummary,
    is_bounded,
    summarise,
    tapered_growth,
    tapered_means,
)
from scan._classify.evidence.troughs import next_troughs
from scan._classify.outcomes import Reason, Regime
from scan._classify.rules import artefacts, cycle, equilibrium, extinction, heteroclinic, motion, symmetry
from scan._classify.rules.verdict import Verdict
from scan._classify.stages.classifier import Classifier
from scan._classify.stages.loop_search import LoopSearch, request_search, run_searches
from scan._classify.stages.points import PointGroup, Status
from scan._classify.stages.provisional import ProvisionalVerdict, record_provisional
from scan._codegen.rules.vocabulary import ALWAYS, NEVER, ZERO, all_of, any_of, evaluated, max_of
from scan._integrate.device import RecordArray
from scan._model.graph import const

_LAST_WINDOW = 2 / 3  # of `max_time`, where ticks are uneven: what is left would make too short a window
_MOST_GRAZINGS = 6  # after which the section is not to blame, and the crossings are believed
_DELAYS_IN_A_WINDOW = 4  # a shorter one may see nothing but a plateau


def request_loops(
    context: Context, run: Run, status: Status, window: Window, measured: Measurement
) -> LoopSearch:
    """Asks for a search for loops if the motion may be a cycle or a torus."""
    size = max_of(relative_ranges(context, window.extremes, weights(context, status.trends, run)))
    bounded = is_bounded(context, tapered_growth(context, run, measured), measured.crossings.count)
    wanted = status.undecided & bounded & (size > context.tolerances.noise)
    return request_search(context, run, measured, size, wanted)


def observe_years(
    context: Context, run: Run, status: Status, before: Observation, window: Window, measured: Measurement
) -> Observation:
    """What is remembered after this window of a yearly model. At first, `before` is ignored."""
    return _observed(context, run, status, before, window, measured, unread_loops(ZERO))


def observe_loops(
    context: Context,
    run: Run,
    status: Status,
    before: Observation,
    window: Window,
    measured: Measurement,
    search: LoopSearch,
) -> Observation:
    """The same in continuous time. The first breaks any symmetry, which comes back if it is stable."""
    loops = _unless_grazing(context, status, window, search.loops)
    if context.active > 1 and not context.program.planar:
        twins = symmetry.has_twin(run.state[: context.active])
        run.state = equilibrium.nudged(context, run, twins & context.is_first_observation)
    if context.program.frequencies:
        loops = cycle.in_phase(context, run, loops, tapered_growth(context, run, measured))
    return _observed(context, run, status, before, window, measured, loops)


def _unless_grazing(context: Context, status: Status, window: Window, loops: Loops) -> Loops:
    """Crossings that graze the section say nothing, and it is raised for all later windows.

    On a raised section a repeat is believed, since two crossings of a true cycle may happen to look alike.
    """
    grazing = loops.grazing & ((status.grazings == 0) | (loops.period == 0))
    grazing = grazing & (status.grazings < _MOST_GRAZINGS)
    more = np.where(grazing, 1, ZERO)
    status.section = raised(context, status.section, window.extremes, more)
    status.grazings = status.grazings + more
    period, error = np.where(grazing, 0, loops.period), np.where(grazing, np.nan, loops.error)
    return replace(loops, period=period, error=error)


def _observed(
    context: Context,
    run: Run,
    status: Status,
    before: Observation,
    window: Window,
    measured: Measurement,
    loops: Loops,
) -> Observation:
    now = summarise(context, run, window, measured, weights(context, status.trends, run), loops)
    bounds, first = before.rate_bounds.then(now.parts), context.is_first_observation
    bounds = RateBounds(np.where(first, np.nan, bounds.at_least), np.where(first, np.nan, bounds.at_most))
    return Observation(now, bounds, next_troughs(context, before.troughs, status.trends, window.extremes))


def judge_windows(
    context: Context,
    run: Run,
    status: Status,
    earlier: Observation,
    latest: Observation,
    window: Window,
    measured: Measurement,
) -> ProvisionalVerdict:
    """Names the motion if the rules allow it, and gives up if time has run out."""
    trends, troughs, seen = status.trends, latest.troughs, window.extremes
    now, before, final = latest.latest, earlier.latest, _is_final(context, run)
    wanted = status.undecided & (final | _may_judge(context))
    weight = weights(context, trends, run)
    all_fade = all_of((weight == 0) | motion.follows_the_seasons(context))

    exponent = motion.recent_exponent(context, now, before)
    regime = motion.name_motion(context, run, now, before, exponent, final)
    spacing = motion.peak_spacing(context, seen, measured.peaks)
    found = motion.describe_motion(context, regime, now, before, exponent, latest.rate_bounds, spacing)
    found = found.unless_all_fade(all_fade, motion.slowest_decline(context, trends, before))
    lowest = extinction.lowest_usual_level(context, troughs.earlier_floor, troughs.climb)
    survival = extinction.assess(context, run, trends, extinction.is_unsettled(trends), lowest, final)
    stuck = wanted & equilibrium.is_balanced(context, now) & ~all_fade
    run.state = equilibrium.nudged(context, run, stuck & (weight != 0))

    same_states = all_of((weight > 0) == (status.weight > 0))
    trusted = survival.clear & same_states & is_long_enough(context, run, now)
    trusted = trusted & np.logical_not(context.is_first_observation)
    false_chaos = heteroclinic.mimics_chaos(context, troughs, final) & (found.regime == Regime.CHAOS)
    named = trusted & (found.regime != Regime.PENDING) & ~false_chaos
    if context.program.kind.yearly:
        named = named & ~(heteroclinic.was_invaded(context, troughs, now) & (found.period > 0))
    else:
        still_changing = extinction.has_deeper_troughs(context, troughs, survival.extinct)
        if context.active > 1 and not context.program.planar:
            still_changing = still_changing | symmetry.may_break(context, run, now)
        named = named & ~((found.regime == Regime.CYCLE) & still_changing & ~final)
    drifting = extinction.is_drifting(context, trends, run, seen, weight)
    # An extinction is reported even where what outlives it never gets a name.
    only_extinction = trusted & any_of(survival.extinct) & (drifting | final)
    is_heteroclinic = final & heteroclinic.is_heteroclinic(context, troughs) & ~only_extinction
    decided = wanted & (named | only_extinction | final)
    status.finish(decided)

    verdict = Verdict(
        regime=np.where(named, found.regime, Regime.UNRESOLVED),
        reason=np.where(named, Reason.NONE, why_unresolved(now, drifting, is_heteroclinic)),
        period=np.where(named, found.period, 0),
        peaks=found.peaks,
        cycle_time=np.where(named, found.cycle_time, np.nan),
        exponent=found.exponent,
        error=found.error,
        confirmed=NEVER,
        state=run.state,
        extinct=survival.extinct & (named | only_extinction),
        mean=tapered_means(context, measured),
        low=seen.low,
        high=seen.high,
    )
    out_of_time = final & ~named & ~drifting & ~is_heteroclinic
    hardly_moved = (
        artefacts.has_hardly_moved(now, before, trends)
        if context.program.is_variable_step_flow
        else out_of_time
    )
    return ProvisionalVerdict(
        decided, verdict, any_of(trends.underflowed), all_fade, out_of_time, hardly_moved
    )


def _is_final(context: Context, run: Run) -> Booleans:
    schedule = context.schedule
    final = NEVER | (context.age >= schedule.longest)
    if context.program.is_variable_step_flow:
        return final | (context.elapsed(run) >= _LAST_WINDOW * schedule.max_time)
    return final


def _may_judge(context: Context) -> Booleans:
    """Whether a window that is not the final one may give a label."""
    schedule = context.schedule
    young = (context.age - context.length <= schedule.judged_from) & (
        schedule.tangent_from < schedule.judged_from
    )
    if context.program.kind.has_delays:  # Newton's method gives it no early verdict
        young = context.program.kind.yearly and context.age < schedule.judged_from
    return ~(NEVER | young | context.is_first_observation | context.is_coarse)


def is_long_enough(context: Context, run: Run, now: WindowSummary) -> Booleans:
    """Whether the window outlasts the delays, and the run has waited for whatever a clock may bring."""
    program, schedule = context.program, context.schedule
    enough: Booleans = ALWAYS
    if program.kind.has_delays:
        times = evaluated([program.year, const(0), *program.delays], run.parameters)
        tick = times[0] if program.kind.yearly else context.step
        enough = now.span * tick >= _DELAYS_IN_A_WINDOW * max_of(times[1:])
    if program.has_clock:
        enough = enough & (context.age >= np.minimum(schedule.patience, schedule.longest))
    return enough


def why_unresolved(now: WindowSummary, drifting: Booleans, is_heteroclinic: Booleans) -> Floats:
    """The `Reason` for a run whose motion has no name."""
    reason = np.where(now.growth > MOST_REGULAR_GROWTH, Reason.EXPONENT_UNCERTAIN, Reason.STILL_SETTLING)
    return np.where(is_heteroclinic, Reason.HETEROCLINIC, np.where(drifting, Reason.DRIFTING, reason))


def observe(
    classifier: Classifier,
    context: Context,
    points: PointGroup,
    window: RecordArray[Window],
    measured: RecordArray[Measurement],
) -> None:
    """Remembers a window with a tangent, and records the points that it decides."""
    rules, device, earlier = classifier.rules, classifier.device, points.observation
    own, context = (points.batch.runs, points.status), replace(context, is_first_observation=earlier is None)
    before = device.records(Observation, len(points)) if earlier is None else earlier
    if context.program.kind.yearly:
        latest = rules.compute(observe_years, context, *own, before, window, measured)
    else:
        searches = rules.compute(request_loops, context, *own, window, measured)
        run_searches(classifier, context, searches, measured)
        latest = rules.compute(observe_loops, context, *own, before, window, measured, searches)
    points.observation = latest
    if (
        _may_judge(context)
        or context.age >= context.schedule.longest
        or context.program.is_variable_step_flow
    ):
        before = latest if earlier is None else earlier
        provisional = rules.compute(judge_windows, context, *own, before, latest, window, measured)
        record_provisional(classifier, context, points, provisional)
