"""The maths of the lane type against the C library in extended precision."""

from functools import cache

import numpy as np
import pytest
from lane_probes import FUNCTIONS, ROUNDED, evaluate, launch, reference

from fallback_cpu.native import NativeBackend

pytestmark = [
    pytest.mark.parametrize("dtype", [np.float64, np.float32]),
    pytest.mark.usefixtures("builds_as_asked"),
]

# Those that end in a division add its rounding to that of their parts. CUDA documents 4 for tanf and powf.
ULPS = dict.fromkeys(ROUNDED, 3) | {"exprel": 4, "log10": 4, "tan": 4, "tanh": 4, "pow": 4}
SAMPLES = 4000  # of each kind


@cache
def arguments(dtype):
    """For each function: every magnitude, and dense samples where its reduction changes branch."""
    random, limits = np.random.default_rng(1), np.finfo(dtype)
    low, high = np.log(limits.tiny), np.log(limits.max)

    def uniform(a, b):
        return random.uniform(a, b, SAMPLES)

    def sample(name):
        signs = random.choice([-1, 1], SAMPLES)
        kinds = [signs * np.exp(uniform(low + 1, high - 1)), signs * np.exp(uniform(-40, 3))]
        kinds += [uniform(-2, 2), uniform(-30, 30), 1 + signs * np.exp(uniform(-30, -1))]
        if name in ("sin", "cos", "tan"):
            kinds += [np.round(uniform(-3000, 3000)) * np.pi / 2, uniform(-2e6, 2e6)]
        else:
            kinds += [
                uniform(low, high),
                np.where(signs > 0, high - uniform(1e-3, 1), low + uniform(1e-3, 1)),
            ]
        return np.concatenate(kinds).astype(dtype)

    x = np.array([sample(name) for name in FUNCTIONS])
    y = random.permuted(x, axis=1)
    size = x.shape[1]
    powers = [random.uniform(-1, 1, size), random.uniform(-8, 8, size), random.integers(-60, 60, size)]
    y[FUNCTIONS.index("pow")] = np.choose(random.integers(3, size=size), powers)
    return x, y


def errors_in_ulps(name, found, x, y):
    """Zero where a result that is not a normal number is as it should be, and infinite where it is not."""
    exact = reference(name, x.astype(np.longdouble), y.astype(np.longdouble))
    tiny = np.finfo(x.dtype).tiny
    with np.errstate(all="ignore"):
        rounded = exact.astype(x.dtype)
        if name == "exprel":  # as in SciPy, it overflows when its numerator does
            rounded[np.isinf(np.expm1(x))] = np.inf
        errors = abs(found - exact) / np.spacing(abs(rounded))
        settled = (found == rounded) | (np.isnan(found) & np.isnan(rounded))
        settled |= (abs(exact) < 2 * tiny) & (abs(found) <= 2 * tiny)
    return np.where(settled, 0, np.where(np.isfinite(errors), errors, np.inf))


def assert_accurate(backend, name, found, x, y):
    allowed = np.full(x.shape, ULPS[name], float)
    if name == "pow":
        allowed += np.where(abs(y) < 1e3, abs(y), 0)
    errors = errors_in_ulps(name, found, x, y)
    if name in ("sin", "cos", "tan") and backend.name == "cuda" and x.dtype == np.float32:
        # The reduction without float64 is that of an argument within 2^-46 of x.
        with np.errstate(all="ignore"):
            exact = reference(name, x.astype(float), y)
            slope = 1 + exact**2 if name == "tan" else 1
            errors[
                (abs(found - exact) <= slope * abs(x) * 2.0**-46) | (np.isfinite(x) & (abs(x) > 2**30))
            ] = 0
            allowed += np.nan_to_num(slope * abs(x) * 2.0**-46 / np.spacing(abs(found)))
    worst = np.argmax(errors - allowed)
    assert errors[worst] <= allowed[worst], f"{name}({x[worst]!r}, {y[worst]!r}) = {found[worst]!r}"


def test_functions_are_within_a_few_ulps(target, dtype):
    if np.finfo(np.longdouble).eps >= np.finfo(dtype).eps:
        pytest.skip("this machine has no wider type to compare with")
    x, y = arguments(dtype)
    results = evaluate(target, x, y)
    for row, name in enumerate(ROUNDED):
        assert_accurate(target, name, results[name], x[row], y[row])


def test_the_rough_exponential_is_close_and_has_the_right_ends(target, dtype):
    x = np.random.default_rng(2).uniform(-1, 1, (1, 4000)).astype(dtype) * (
        700 if dtype is np.float64 else 80
    )
    error = abs(launch(target, "rough", x) / np.exp(x.astype(float)) - 1)
    assert error.max() < (1e-11 if dtype is np.float64 else 4e-7)
    ends = launch(target, "rough", np.array([[0, -1e30, -1600, 800, np.nan]], dtype))
    np.testing.assert_array_equal(ends, [[1, 0, 0, np.inf, np.nan]])


def test_other_operations_are_exact(target, dtype):
    x, y = arguments(dtype)
    results = evaluate(target, x, y)
    for row, name in enumerate(FUNCTIONS):
        if name not in ROUNDED:
            expected = reference(name, x[row], y[row]).astype(dtype)
            np.testing.assert_allclose(results[name], expected, 0, np.finfo(dtype).tiny, err_msg=name)


def special_pairs(dtype):
    limits = np.finfo(dtype)
    sizes = [
        0,
        limits.tiny * 4,
        1e-30,
        0.5,
        1,
        2,
        2.5,
        3,
        800,
        2**23 + 1,
        2**52 + 1,
        1e30,
        limits.max,
        np.inf,
    ]
    values = np.array([*sizes, *(-float(size) for size in sizes), np.nan], dtype)
    return tuple(grid.ravel() for grid in np.meshgrid(values, values))


def test_special_values_are_those_of_numpy(target, dtype):
    x, y = special_pairs(dtype)
    for name, found in evaluate(target, x, y).items():
        if name in ROUNDED:
            assert_accurate(target, name, found, x, y)
        else:
            expected = reference(name, x, y).astype(dtype)
            np.testing.assert_allclose(found, expected, 0, np.finfo(dtype).tiny, err_msg=name)


def test_values_that_models_rely_on_are_exact(target, dtype):
    """exp(0) a bit off 1 would make a neutral direction grow."""
    x, y = np.array([[0, 1, 2, -2, 0.25], [0, 7.3, 10, 3, -0.5]], dtype)
    found = evaluate(target, x, y)
    assert [found[name][0] for name in ("exp", "exprel", "cos")] == [1, 1, 1]
    assert [found[name][0] for name in ("expm1", "log1p", "sin", "tan", "tanh", "atan")] == [0] * 6
    assert found["log"][1] == 0
    if target.name == "native":
        assert found["pow"].tolist() == [1, 1, 1024, -8, 2]
        tens = np.array([float(f"1e{power}") for power in range(-30, 31)], dtype)
        assert evaluate(target, tens, tens)["log10"].tolist() == list(range(-30, 31))


def test_subnormal_arguments_act_as_themselves_or_as_zero(target, dtype):
    x = np.finfo(dtype).tiny * np.array([0.5, -0.5, 2.0**-20, -(2.0**-20)], dtype)
    y = np.full_like(x, 0.5)
    for name, found in evaluate(target, x, y).items():
        if name in ROUNDED:
            errors = np.minimum(errors_in_ulps(name, found, x, y), errors_in_ulps(name, found, x * 0, y))
            assert errors.max() <= ULPS[name], name


def test_a_result_does_not_depend_on_its_lane_its_neighbours_or_the_vectors_in_flight(target, dtype):
    special = [np.tile(values, (len(FUNCTIONS), 1)) for values in special_pairs(dtype)]
    x, y = (np.hstack([a[:, ::20], b]) for a, b in zip(arguments(dtype), special, strict=True))
    order = np.random.default_rng(2).permutation(x.shape[1])[:-3]
    together = evaluate(target, x, y)
    vectors = 3 if target.name == "native" and target.compiler == NativeBackend().compiler else 1
    shuffled = evaluate(target, x[:, order], y[:, order], vectors)
    for name in FUNCTIONS:
        np.testing.assert_array_equal(shuffled[name], together[name][order], name)
