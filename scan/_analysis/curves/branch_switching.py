"""Branch switching: from a bifurcation to the orbits born there, and from such an orbit back to it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpu_kernels.arrays import Booleans, Complexes, Floats, Integers
from scan._analysis.curves.context import ContinuationContext
from scan._analysis.curves.continuation import Arc, CurvePoints, Stop, correct, is_admissible
from scan._analysis.curves.defining_systems import null_vectors
from scan._analysis.curves.detection import Bifurcations, crosses, is_otherwise_stable, with_multiplicity
from scan._analysis.curves.orbits import STATE_WEIGHT, TIME, CurveType, Orbits, by_node, dot, transform, unit
from scan._analysis.curves.problems import Problem
from scan._analysis.curves.shooting import condense
from scan._classify.linear.characteristic import Numbers

_VANISHING = 1e-5  # of a state's typical size
_TONGUE_SIZES = STATE_WEIGHT * np.array([0.03, 0.1, 0.3, 0.7])
_TONGUE_PHASES = 4


def switch_branches(
    context: ContinuationContext, problem: Problem, bifurcations: Bifurcations
) -> Iterator[tuple[Problem, CurvePoints]]:
    """Starting points on the branches born at flips, branch points and a flow's Hopf points.

    Their tangents point away from the bifurcation."""
    curve_type, period = bifurcations.points.orbits.curve_type, bifurcations.points.orbits.period
    flips = bifurcations[(curve_type == CurveType.FLIP) & (2 * period <= context.max_period)]
    if len(flips):
        yield problem, _switch_at_flip(problem, flips)
    hopf = bifurcations[curve_type == CurveType.TORUS]
    if len(hopf) and context.shooting and not problem.has_multipliers:
        yield context.shooting, switch_at_hopf(problem, context.shooting, hopf.points, hopf.parameter)
    crossings = bifurcations[np.repeat(np.flatnonzero(curve_type == CurveType.BRANCH), 2)]
    if len(crossings):
        yield problem, _switch_at_branch_point(problem, crossings)


def parent_bifurcations(
    context: ContinuationContext, problem: Problem, arcs: Sequence[Arc]
) -> Iterator[tuple[Problem, CurvePoints]]:
    """The bifurcations of simpler orbits at which branches end, by shrinking or losing a population."""
    for stop in (Stop.COLLAPSE, Stop.ESCAPE):
        ends = [arc.points[-1:] for arc in arcs if arc.stop == stop]
        if not ends:
            continue
        last = CurvePoints.concatenate(ends)
        guessed = (
            _shorter_orbits(context, problem, last) if stop == Stop.COLLAPSE else _extinct(problem, last)
        )
        for parent, guesses, chosen in guessed:
            if chosen.any():
                normal = parent.parameter_axes[1 - last.orbits.curve_type[chosen]]
                points, found = correct(
                    parent, with_multiplicity(parent, guesses[chosen]), normal, STATE_WEIGHT
                )
                if found.any():
                    yield parent, points[found][crosses(parent, points[found])]


def tongue_edges(problem: Problem, resonances: CurvePoints, order: Integers) -> CurvePoints:
    """Folds on the edges of the Arnold tongues that begin at those points of a Neimark-Sacker curve.

    The cycles in a tongue have `order` times the period."""
    grid = np.meshgrid(range(len(resonances)), _TONGUE_SIZES, range(_TONGUE_PHASES))
    rows, sizes, phases = (array.ravel() for array in grid)
    mode = _critical_mode(problem, resonances)[rows]
    mode = mode * np.exp(2j * np.pi * phases / (_TONGUE_PHASES * order[rows]))[:, None, None]
    guesses, normal = _subharmonics(problem, resonances.orbits[rows], mode, sizes, order[rows])
    guesses.curve_type[:] = CurveType.FOLD
    points, found = correct(problem, guesses, normal)
    if found.any():
        opposite = _opposite_edges(problem, points.orbits[found], resonances.orbits[rows[found]], mode[found])
        more, solved = correct(problem, *opposite)
        points, found = CurvePoints.concatenate([points, more]), np.r_[found, solved]
    points = points[found & points.orbits.in_plane]
    if not len(points):
        return points
    return points[is_otherwise_stable(problem, points) & is_admissible(problem, points.orbits)]


def _opposite_edges(
    problem: Problem, edges: Orbits, resonances: Orbits, mode: Complexes
) -> tuple[Orbits, Floats]:
    """Guesses at the other edge of each tongue, and their normals. From its tip, Newton's method may reach
    only one. The points of the other's cycle lie halfway between those of this one."""
    order, ones = edges.period // resonances.period, np.ones(len(edges))
    centre, *turned = (_subharmonics(problem, resonances, k * mode, ones, order)[0].z for k in (0, 1, 1j))
    basis = np.stack([z - centre for z in turned], axis=2)
    amplitude = (np.linalg.pinv(basis) @ (edges.z - centre)[..., None])[..., 0] @ [1, 1j]
    here, there = (
        basis[..., 0] * c.real[:, None] + basis[..., 1] * c.imag[:, None]
        for c in (amplitude, amplitude * np.exp(1j * np.pi / order))
    )
    guesses = edges[:]
    guesses.z += there - here
    return guesses, unit(there)


def _shorter_orbits(
    context: ContinuationContext, problem: Problem, last: CurvePoints
) -> Iterator[tuple[Problem, Orbits, Booleans]]:
    """Guesses at the orbits onto which cycles have collapsed, and the cycles to which each batch applies."""
    orbits, divisor = last.orbits, last.properties.divisor
    extent = np.ptp(orbits.nodes, axis=1).max(axis=1)
    at_hopf = problem.free_period & (extent < 4 * last.properties.amplitude + problem.tolerances.switching)
    if context.equilibria and at_hopf.any():
        centres = orbits.states.mean(axis=1, keepdims=True)
        equilibria = context.equilibria.orbits(centres, orbits.position, np.ones_like(divisor))
        equilibria.curve_type[:] = CurveType.TORUS
        yield context.equilibria, equilibria, at_hopf
    period = np.maximum(orbits.period // divisor, 1)
    shorter = problem.orbits_through(
        orbits.states[:, 0], orbits.position, period, orbits.cycle_time / divisor
    )
    shorter.curve_type = np.where(divisor == 2, CurveType.FLIP, CurveType.TORUS)
    yield problem, shorter, ~at_hopf


def _extinct(problem: Problem, last: CurvePoints) -> Iterator[tuple[Problem, Orbits, Booleans]]:
    """Guesses at branch points, with the vanishing states set to zero; and which orbits have such states."""
    orbits, falling = last.orbits, by_node(unit(last.tangent), problem.size)[:, 0] < -0.01
    gone = (orbits.scale == 0) & falling & (orbits.states[:, 0] < _VANISHING * problem.typical)
    guesses = problem.orbits(
        orbits.states * ~gone[:, None], orbits.position, orbits.period, orbits.cycle_time
    )
    guesses.curve_type[:] = CurveType.BRANCH
    yield problem, guesses, gone.any(axis=1)


def _critical_mode(problem: Problem, points: CurvePoints) -> Floats | Complexes:
    """(orbits, nodes, states): the critical eigenvector at each node, scaled so that its largest entry is 1.

    A complex one is turned so that its real part starts longest."""
    orbits, condensed = points.orbits, condense(problem, points.orbits)
    linear, root = condensed.properties.linear_system(problem), problem.critical_root(orbits)
    velocity, used = condensed.velocity, problem.used_nodes(orbits.period)

    def at_nodes(vector: Numbers) -> Numbers:
        mode = condensed.propagate(vector)
        if problem.free_period:
            mode -= velocity * (dot(velocity, mode) / dot(velocity, velocity))[..., None]
        mode *= used[..., None]
        return np.asarray(mode / abs(mode).max(axis=(1, 2), keepdims=True))

    if not (orbits.curve_type == CurveType.TORUS).all():
        return at_nodes(null_vectors(linear, root.real)[1])
    vector: Complexes = null_vectors(linear, root)[1]
    mode: Complexes = at_nodes(vector * np.exp(-0.5j * np.angle(dot(vector, vector)))[:, None])
    return mode


def _subharmonics(
    problem: Problem, orbits: Orbits, mode: Floats | Complexes, size: Floats, order: Integers
) -> tuple[Orbits, Floats]:
    """Guesses at orbits of `order` times the period, a `size` away along the critical mode. Also the
    normal that keeps them so far away."""
    guesses, rows = orbits[:], np.arange(len(orbits))[:, None]
    stride = order[:, None] if problem.free_period else 1
    lap, node = np.divmod(np.arange(problem.most_nodes) * stride, problem.node_count(orbits.period)[:, None])
    root = problem.critical_root(orbits)[:, None]
    guesses.period *= order
    used = problem.used_nodes(guesses.period)[..., None]
    offset = (mode[rows, node] * (root**lap)[..., None]).real * used
    guesses.nodes[...] = orbits.nodes[rows, node] * used + size[:, None, None] * offset
    guesses.z[TIME] += problem.free_period * STATE_WEIGHT * np.log(order)
    guesses.root[:], guesses.multiplicity[:] = np.nan, 1
    return guesses, _as_direction(offset)


def _as_direction(nodes: Floats | Booleans) -> Floats:
    """A move of the nodes, as a unit vector among all the unknowns."""
    return unit(np.pad(nodes.reshape(len(nodes), -1).astype(float), [(0, 0), (0, 3)]))


def _onto_branch(problem: Problem, guesses: Orbits, normal: Floats, parameter: Integers) -> CurvePoints:
    guesses.curve_type, guesses.root = parameter, np.full(len(parameter), np.nan, complex)
    guesses.multiplicity = np.ones_like(parameter)
    points, found = correct(problem, guesses, normal, 2 * STATE_WEIGHT)
    return points[found & points.orbits.in_plane & is_admissible(problem, points.orbits)]


def _switch_at_flip(problem: Problem, flips: Bifurcations) -> CurvePoints:
    guesses, normal = doubled_cycles(problem, flips.points, np.full(len(flips), problem.tolerances.switching))
    return _onto_branch(problem, guesses, normal, flips.parameter)


def small_cycles(
    equilibria: Problem, shooting: Problem, hopf: CurvePoints, size: Floats
) -> tuple[Orbits, Floats]:
    """Guesses at the cycles of that `size` round Hopf points, and the normal that keeps them so large."""
    centres, count = hopf.orbits[:], shooting.most_nodes
    phases = np.exp(2j * np.pi * np.arange(count) / count)
    ellipse = (_critical_mode(equilibria, hopf) * phases[:, None]).real
    nodes = centres.nodes + size[:, None, None] * ellipse
    time = STATE_WEIGHT * np.log(2 * np.pi / centres.root.imag)
    z = np.column_stack([nodes.reshape(len(centres), -1), time, centres.position])
    centres.root[:], centres.multiplicity[:] = np.nan, 1
    return replace(centres, z=z), _as_direction(ellipse)


def doubled_cycles(problem: Problem, flips: CurvePoints, size: Floats) -> tuple[Orbits, Floats]:
    """Guesses at the cycles of twice the period that are `size` away from flips, and their normals."""
    return _subharmonics(problem, flips.orbits, _critical_mode(problem, flips), size, np.full(len(flips), 2))


def switch_at_hopf(
    equilibria: Problem, shooting: Problem, hopf: CurvePoints, parameter: Integers
) -> CurvePoints:
    """Starting points on the branches of cycles that are born at Hopf points, each along a `parameter`."""
    size = np.full(len(hopf), shooting.tolerances.switching)
    return _onto_branch(shooting, *small_cycles(equilibria, shooting, hopf, size), parameter)


def _switch_at_branch_point(problem: Problem, crossings: Bifurcations) -> CurvePoints:
    """Each branch point comes twice, for its two sides."""
    guesses, known = crossings.points.orbits[:], crossings.branch_tangent
    sides = np.resize([1, -1], len(crossings))
    vector = _as_direction(_critical_mode(problem, crossings.points).real) * sides[:, None]
    vector[abs(vector) < 1e-9] = 0
    invading = guesses.absent & problem.positive & by_node(vector, problem.size)[:, 0].astype(bool)
    invaded = invading.any(axis=1, keepdims=True)
    normal = unit(vector - known * dot(vector, known)[:, None])
    guesses.z += problem.tolerances.switching * np.where(invaded, vector, normal)
    # An invader is held as its logarithm from here on, so it has no negative side.
    logged = invading[:, None] & problem.used_nodes(guesses.period)[..., None]
    guesses.nodes[logged] = transform(guesses.states[logged], 0.0)
    guesses.scale[invading] = 0
    return _onto_branch(
        problem, guesses, np.where(invaded, _as_direction(logged), normal), crossings.parameter
    )
