"""Right-hand sides as people write them for SciPy. Each model is compared with the function itself."""

import bisect
import collections
import dataclasses
import functools
import inspect
import math
import numbers
import re
import types
import warnings
from math import exp, pi, sin

import numpy as np
import pandas as pd
import pytest
from language_tools import Point
from scipy import integrate, interpolate, special, stats

import scan
from scan._errors import InputError
from scan._model import graph
from scan._model.model import Model

# Many of these functions use t as the time within the year.
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*changes from year to year")

STATE = {"N": 1.0, "P": 0.5}
VALUES = {"r": 1.0, "K": 3.0, "a": 1.0, "h": 1.0, "e": 0.5, "m": 0.2}
OTHERS = {"r": 1.3, "K": 2.1, "a": 0.7, "h": 1.9, "e": 0.4, "m": 0.11}
MONTHS = np.linspace(0, 1, 13)
CELSIUS = np.array([2, 3, 6, 10, 15, 19, 21, 20, 16, 11, 6, 3, 2.0])
MATRIX = np.array([[1, 0.5, 1.5], [1.5, 1, 0.5], [0.5, 1.5, 1]])


def made(function, kind="flow", state=STATE, **keys):
    return Model.from_function(function, kind=kind, state=state, **keys)


def assert_same(model, function, low=-1.0, times=(0, 1), **settings):
    """The model with these settings has the values of function(t, y) at random states and times."""
    point, random = Point(model, **settings), np.random.default_rng(1)
    for _ in range(40):
        t, y = random.uniform(*times), random.uniform(low, 3, len(point.start))
        expected = np.ravel(function(t, y.copy()))
        assert point.equations(y, t) == pytest.approx(expected, rel=1e-11, abs=1e-13, nan_ok=True)


def predation(t, y, r, K, a, h, e, m):
    N, P = y
    eaten = a * N / (1 + a * h * N)
    return np.array([r * N * (1 - N / K) - eaten * P, e * eaten * P - m * P])


def by_key(t, y, params):
    return predation(t, y, *(params[name] for name in "rKahem"))


def by_attribute(t, y, p):
    return predation(t, y, p.r, p.K, p.a, p.h, p.e, p.m)


def by_position(t, y, p):
    r, K, a, h, e, m = p
    return predation(t, y, r, K, a, h, e, m)


def by_star(t, y, *args):
    r, K, a, h, e, m = args
    return predation(t, y, r, K, a, h, e, m)


@dataclasses.dataclass(frozen=True)
class Rates:
    r: float = 1
    K: float = 3
    a: float = 1
    h: float = 1
    e: float = 0.5
    m: float = 0.2

    def rhs(self, t, y):
        return by_attribute(t, y, self)


def annotated(t, y, rates: "Rates"):
    return rates.rhs(t, y)


class Community:
    def __init__(self):
        vars(self).update(VALUES)

    def __call__(self, t, y):
        return by_attribute(t, y, self)


def logged(function):
    @functools.wraps(function)
    def wrapper(*arguments):
        return function(*arguments)

    return wrapper


Named = collections.namedtuple("Named", VALUES)
COMMUNITY = Community()
SIGNATURES = {
    "arguments": (predation, VALUES),
    "SciPy's args": (predation, tuple(VALUES.values())),
    "odeint": (lambda y, t, r, K, a, h, e, m: predation(t, y, r, K, a, h, e, m), VALUES),
    "time": (lambda time, y, r, K, a, h, e, m: predation(time, y, r, K, a, h, e, m), VALUES),
    "underscore": (lambda _, y, r, K, a, h, e, m: predation(0, y, r, K, a, h, e, m), VALUES),
    "any names": (lambda zeit, bestand, werte: by_key(zeit, bestand, werte), VALUES),
    "any names for odeint": (lambda bestand, zeit, werte: by_key(zeit, bestand, werte), VALUES),
    "time last": (lambda u, p, t: by_key(t, u, p), VALUES),
    "no time": (lambda z, q: by_key(0, z, q), VALUES),
    "states by name": (lambda N, P, params: by_key(0, (N, P), params), VALUES),
    "dict": (by_key, VALUES),
    "dict in args": (by_key, (VALUES,)),
    "Series": (by_key, pd.Series(VALUES)),
    "get": (lambda t, y, p: predation(t, y, *(p.get(name, 7) for name in "rKahem")), VALUES),
    "loop over keys": (lambda t, y, p: predation(t, y, **{name: p[name] for name in p}), VALUES),
    "array": (lambda t, y, p: predation(t, y, *(2 * p / 2)), VALUES),
    "among other settings": (by_key, VALUES | {"run": "trial 2", "file": "out/a.csv", "seed": None}),
    "spread dict": (lambda t, y, p: predation(t, y, **p), VALUES),
    "dict values": (lambda t, y, p: predation(t, y, *p.values()), VALUES),
    "default dict": (lambda t, y, params=VALUES: by_key(t, y, params), VALUES),
    "default dict alone": (lambda t, y, params=VALUES: by_key(t, y, params), None),
    "default None": (lambda t, y, params=None: by_key(t, y, params or VALUES), VALUES),
    "default dataclass": (lambda t, y, c=Rates(): c.rhs(t, y), None),
    "partial": (functools.partial(by_key, params=VALUES), VALUES),
    "attributes": (by_attribute, VALUES),
    "dataclass": (by_attribute, Rates()),
    "annotation": (annotated, VALUES),
    "namedtuple": (by_attribute, Named(**VALUES)),
    "namedtuple unpacked": (by_position, Named(**VALUES)),
    "namespace": (by_attribute, types.SimpleNamespace(**VALUES)),
    "class": (by_attribute, type("Constants", (), VALUES)),
    "tuple": (by_position, VALUES),
    "tuple without names": (by_position, tuple(VALUES.values())),
    "tuple in another order": (by_position, dict(sorted(VALUES.items()))),
    "indices": (lambda t, y, p: predation(t, y, p[0], p[1], *p[2:5], p[-1]), VALUES),
    "*args": (by_star, dict(sorted(VALUES.items()))),
    "**kwargs": (lambda t, y, **p: by_key(t, y, p), VALUES),
    "some by name": (lambda t, y, r, **p: predation(t, y, r, **p), VALUES),
    "decorated": (logged(predation), VALUES),
    "method": (Rates().rhs, VALUES),
    "callable object": (COMMUNITY, COMMUNITY),
}


@pytest.mark.parametrize("form", SIGNATURES)
def test_every_signature_gives_a_model_whose_parameters_can_vary(form):
    function, parameters = SIGNATURES[form]
    model = made(function, parameters=parameters)
    assert {name: entry.default for name, entry in model.parameters.items()} == VALUES
    assert_same(model, lambda t, y: predation(t, y, **OTHERS), low=0, **OTHERS)
    assert vars(COMMUNITY) == VALUES


def test_a_dict_that_is_closed_over_is_frozen():
    model = made(lambda t, y: by_key(t, y, VALUES), parameters=VALUES)
    assert_same(model, lambda t, y: predation(t, y, **VALUES), low=0, **OTHERS)


def test_a_list_of_initial_values_takes_the_functions_names():
    assert made(predation, state=[1.0, 0.5], parameters=VALUES) == made(predation, parameters=VALUES)


def test_states_and_parameters_named_like_their_vectors():
    def both(t, y, p):
        x, y = y
        return [p["p"] * x * (1 - x) - x * y, x * y - p["m"] * y]

    for state in ({"x": 1, "y": 0.5}, {"y": 1, "z": 0.5}):
        model = made(both, state=state, parameters={"p": 1, "m": 0.2}, outputs={"all": lambda y: y[0] + y[1]})
        assert_same(model, lambda t, y: both(t, y, {"p": 2, "m": 3}), p=2, m=3)
        assert Point(model).reported([1, 2])["all"] == 3
    model = made(lambda t, y, p: [-p.k * y[0], y[0]], state={"y": 1, "p": 0}, parameters={"k": 2})
    assert Point(model).equations().tolist() == [-2, 1]


@pytest.mark.parametrize(
    "function",
    [
        lambda t, y: [t - y[0]],
        lambda t, y: t - y,
        lambda t, y: [t - y],
        lambda y, s: s - y,
        lambda y, t=0: t - y,
        lambda y, time=0: time - y,
        lambda s, u: np.array(s - u),
    ],
)
def test_one_state_as_a_number_or_a_vector(function):
    assert_same(made(function, "seasonal", {"y": 1}), lambda t, y: t - y)


def competition(t, x, r=1.0):
    return r * x * (1 - MATRIX @ x)


@pytest.mark.parametrize(
    "state", [{"a": 0.1, "b": 0.2, "c": 0.3}, {"x": [1, 2, 3]}, {"N": [1, 2, 3]}, {"R": 1, "C": [2, 3]}]
)
def test_the_vector_holds_every_cell(state):
    assert_same(made(competition, state=state), lambda t, x: competition(t, x, 2), r=2)


def test_arrays_and_nested_tables_of_parameters():
    def growth(t, x, r=np.array([1, 1.1, 0.9]), A=MATRIX):  # noqa: B008
        return r * x * (1 - A @ x)

    state = {"x": [0.1, 0.2, 0.3]}
    assert_same(made(growth, state=state), growth)
    model = made(growth, state=state, parameters={"r": [1, 1.1, 0.9], "A": MATRIX})
    changed = MATRIX + np.array([[0, 4, 0], [0, 0, 0], [0, 0, 0]])
    assert_same(model, lambda t, x: growth(t, x, np.array([1, 1.1, 5]), changed), r_2=5, A_0_1=4.5)

    def nested(t, y, p):
        assert p["response"] == "linear"
        return [p["prey"]["r"] * p["forcing"](y[0]), -p["predator"].m * y[1]]

    given = {"prey": {"r": 2}, "predator": Rates(), "response": "linear", "forcing": math.exp}
    assert_same(
        made(nested, parameters=given), lambda t, y: [3 * exp(y[0]), -4 * y[1]], prey_r=3, predator_m=4
    )


def test_a_parameter_may_follow_another():
    model = made(
        lambda t, y, p: p["b"] * p["c"] * y, parameters={"a": {"default": 1}, "b": "2*a", "c": "sqrt(4)"}
    )
    assert_same(model, lambda t, y: 12 * y, a=3)


def test_what_a_dataclass_derives_follows_its_fields():
    @dataclasses.dataclass
    class Life:
        span: float = 4.0
        death: float = dataclasses.field(init=False)

        def __post_init__(self):
            self.death = 1 / math.sqrt(self.span)

    @dataclasses.dataclass
    class Yearly:
        death: float = 365.0

        def __post_init__(self):
            self.death /= 365

    assert_same(made(lambda t, y, p: -p.death * y, parameters=Life()), lambda t, y: -y / 3, span=9)
    assert_same(made(lambda t, y, p: -p.death * y, parameters=Yearly()), lambda t, y: -y)


class Chemostat:
    def __init__(self, vmax=1.0, k=0.5):
        self.vmax, self.k = vmax, k
        self._affinity, self.inflow = vmax / math.sqrt(k), 2 * k

    def rhs(self, t, y):
        return [self.inflow - self._affinity * y[0], self.k * y[1]]


def test_what_an_object_derives_follows_its_arguments():
    model = made(Chemostat().rhs, parameters={"vmax": 1.0, "k": 0.5})
    assert_same(model, Chemostat(3, 4).rhs, vmax=3, k=4)


def test_an_attribute_that_was_set_afterwards_stays():
    own, other = Chemostat(), Chemostat(k=4)
    own.inflow = other.inflow = 7
    assert_same(made(own.rhs, parameters={"k": 0.5}), other.rhs, k=4)


def test_what_an_object_has_drawn_at_random_stays():
    class Community:
        def __init__(self, r):
            self.r, self.A = r, np.random.rand(2, 2)

        def __call__(self, t, y):
            return y * (self.r - self.A @ y)

    community = Community(1.0)
    assert_same(made(community, parameters={"r": 1.0}), community)


def test_a_loop_over_a_dict_of_parameters_gives_its_keys():
    def function(t, y, p):
        return -sum(p[key] for key in p if str(key).startswith("mu")) * y

    assert_same(made(function, parameters={"mu1": 1, "mu2": 2, "K": 4}), lambda t, y: -3 * y)


def test_a_parameter_that_is_a_length_is_fixed():
    def chain(t, y, p):
        rates = np.zeros(p["n"])
        for i in range(1, int(p["n"])):
            rates[i] = p["n"] * p["g"] * (y[i - 1] - y[i])
        return rates

    model = made(chain, state={"E": [1, 0, 0]}, parameters={"n": 3, "g": 0.5})
    assert list(model.parameters) == ["g"]
    assert_same(model, lambda t, y: chain(t, y, {"n": 3, "g": 2}), g=2)


def test_a_default_record_that_needs_plain_numbers_stays_as_it_is():
    model = made(lambda t, y, p={"k": 4}: -special.gamma(p["k"]) * y)
    assert_same(model, lambda t, y: -6 * y)


def season(t, y, r=1.0):
    N, P = y
    if t % 1 < 0.5:  # noqa: SIM108
        growth = r
    else:
        growth = 0
    return [growth * N * (1 - N) - N * P, N * P - 0.2 * P]


def ladder(t, y, r=1.0):
    if t < 0.2:
        g = r
    elif 0.2 <= t < 0.6 and not y[0] > r:
        g = 2 * t
    elif t >= 0.6 or y[0] > r:
        g = -y[1]
    if y[1] <= 0:
        return 0, g
    return g * y[0] / y[1], min(y[0], y[1], r) + max([g, 0.1]) + max(v * v for v in y)


def switch(t, y, r=1.0):
    return y if r == 2 else -y if r != 1 else 0 * y


def zeros(t, y, r=1.0):
    d = np.zeros(2)
    d[0] = r * y[0] * (1 - y[0]) - y[0] * y[1]
    d[1] += y[0] * y[1]
    return d


def filling(make):
    def function(t, y, r=1.0):
        d = make(y)
        d[0], d[1:] = r * y[1], math.cos(y[0])
        d *= 2
        return d

    return function


BUFFER, INTERACTIONS = np.zeros(2), np.array([[1.0, 0.5], [0.2, 1.0]])


def shared_arrays(t, y, r=1.0):
    A = INTERACTIONS.copy()
    A[0, 1] = r
    BUFFER[:] = y * (1 - A.dot(y)) + np.linalg.inv(INTERACTIONS) @ y
    return BUFFER


def clipped(t, y, r=1.0):
    y = np.asarray(y, dtype=float)
    y[y < 0] = 0
    y[y > r] *= 0.5
    return r * y


def clipped_in_a_loop(t, y, r=1.0):
    d = [r * v for v in y]
    for i in range(len(y)):
        if y[i] < 1e-6 and d[i] < 0:
            d[i] = 0
    return d


def local_import(t, y, r=1.0):
    import math
    from math import tanh

    return math.exp(-r * y[0]), tanh(y[1])


class Insect:
    def __init__(self):
        self.temperature = interpolate.CubicSpline(MONTHS, CELSIUS, bc_type="periodic")

    def development(self, t):
        return max(0.0, math.log(self.temperature(t) / 5))

    def rhs(self, t, y, r=1.0):
        return r * self.development(t) * y


BODIES = {
    "if on time": season,
    "elif, and, or, not, early return": ladder,
    "if on a parameter": switch,
    "where": lambda t, y, r=1.0: np.where(t % 1 < 0.5, r, 0) * y,
    "any and all": lambda t, y, r=1.0: 0 * y if np.any(y < 0) else y if all(y > r) or (y > 2).all() else -y,
    "clip in place": lambda t, y, r=1.0: r * np.clip(y, 0, None, out=y) + y,
    "where of one argument": lambda t, y, r=1.0: r * y[np.where(y > 1)].sum() - y,
    "isclose and divmod": lambda t, y, r=1.0: y * (0 if np.isclose(r, 2) else divmod(t, 0.3)[1]) + y / np.inf,
    "sums of conditions": lambda t, y, r=1.0: ((t > 0.2) + (t > 0.4) - (t > 0.7)) * y,
    "sorted": lambda t, y, r=1.0: sorted(r * y),
    "math": lambda t, y, r=1.0: [1 - math.exp(-r * y[0]), math.pow(2, y[1]) * math.log(3 + y[0], 10)],
    "more math": lambda t, y, r=1.0: [math.floor(y[0]) + math.fabs(y[1]), math.hypot(r, *y) + math.erf(t)],
    "from math": lambda t, y, r=1.0: [exp(r * y[0]), sin(2 * pi * t)],
    "local import": local_import,
    "float and int": lambda t, y, r=1.0: [float(r * y[0]), int(y[1]) + np.float64(t) + round(y[0])],
    "astype": lambda t, y, r=1.0: (y > r).astype(float) + y.astype(int) + np.array(y, float),
    "zeros": zeros,
    "empty": filling(lambda y: np.empty(len(y))),
    "zeros_like": filling(np.zeros_like),
    "empty_like float": filling(lambda y: np.empty_like(y, dtype=float)),
    "array of zeros": filling(lambda y: np.array([0.0, 0.0])),
    "full": filling(lambda y: np.full(y.shape, y[0])),
    "ones": filling(lambda y: 3 * np.ones(2, dtype=np.float64)),
    "shared arrays": shared_arrays,
    "masks": clipped,
    "if in a loop": clipped_in_a_loop,
    "divide where": lambda t, y, r=1.0: np.divide(r, y, out=np.zeros_like(y), where=y > 0),
    "array of expressions": lambda t, y, r=1.0: np.maximum(np.array([[r, t], [y[0], 1]], dtype=float) @ y, 0),
    "method with a spline": Insect().rhs,
    "vectorize": lambda t, y, r=1.0: np.vectorize(lambda v: v if v > r else 0.0)(y),
    "interp of states": lambda t, y, r=1.0: np.interp(y, [0, 1, 2], [0, r, 0.5], left=-1, right=4),
    "interp of a parameter": lambda t, y, r=1.0: np.interp(0.5, [0, 1], [0, r]) * y,
}


@pytest.mark.parametrize("body", BODIES)
def test_bodies(body):
    function = BODIES[body]
    model = made(function, "seasonal")
    assert Model.from_toml(model.text) == model
    for r in (1.0, 2.0, 0.7):
        assert_same(model, functools.partial(function, r=r), r=r)


def table(**options):
    return interpolate.interp1d(MONTHS[2:-2], CELSIUS[2:-2], bounds_error=False, **options)


FORCINGS = {
    "interp": lambda t: np.exp(0.07 * (np.interp(t % 1, MONTHS, CELSIUS) - 15)),
    "interp with a period": lambda t: np.interp(3 * t, MONTHS[:-1] + 0.3, CELSIUS[:-1], period=1),
    "interp of a Series": lambda t: np.interp(t, pd.Series(MONTHS), pd.Series(CELSIUS)),
    "interp1d": interpolate.interp1d(MONTHS, CELSIUS),
    "interp1d made inside": lambda t: interpolate.interp1d(MONTHS, CELSIUS)(t),
    "interp1d beyond": table(fill_value=(1, 2)),
    "interp1d extrapolating": table(fill_value="extrapolate"),
    **{f"interp1d {kind}": table(kind=kind) for kind in ("cubic", "previous", "next", "nearest", "zero")},
    "CubicSpline": interpolate.CubicSpline(MONTHS, CELSIUS),
    "periodic spline": interpolate.CubicSpline(MONTHS / 3, CELSIUS, bc_type="periodic"),
    "Pchip": interpolate.PchipInterpolator(MONTHS, CELSIUS),
    "B-spline": interpolate.make_interp_spline(MONTHS, CELSIUS, k=2),
    "UnivariateSpline": interpolate.UnivariateSpline(MONTHS[2:], CELSIUS[2:], s=1, ext=3),
    "array index": lambda t: CELSIUS[int(12 * t)],
    "two indices": lambda t: CELSIUS[int(t * 12) % 12] - CELSIUS[int(t * 12) % 12 + 1],
    "list index": lambda t: [4, 5, 6][math.floor(3 * t)],
    "searchsorted": lambda t: CELSIUS[:12][np.searchsorted(MONTHS, t % 1, side="right") - 1],
    "bisect": lambda t: [4, 5][bisect.bisect([0, 0.3, 1], t % 1) - 1],
    "polyval": lambda t: np.polyval([1, 2, 3], t),
    "expit": special.expit,
    "piecewise": lambda t: np.piecewise(t, [t < 0.5, t < 0.2], [1, lambda s: 2 * s, 7]),
    "norm": lambda t: stats.norm.pdf(t, 0.5, 0.1) + stats.norm.cdf(t, loc=0.3, scale=0.2),
    "max": lambda t: max(t - 0.5, 0),
    "math.sin": lambda t: math.sin(2 * math.pi * t),
}


@pytest.mark.parametrize("name", FORCINGS)
def test_forcings(name):
    forcing = FORCINGS[name]

    def function(t, y):
        return [forcing(t) * y[0], -y[1]]

    assert_same(made(function, "seasonal"), function)


def test_a_year_of_days():
    daily = np.sin(np.arange(366) / 58.0)

    def function(t, y):
        return [np.interp(t % 365, np.arange(366), daily) * y[0], (1 + np.sin(2 * np.pi * t / 365)) * y[1]]

    model = made(function, "seasonal", year=365)
    assert model.text.count("interp(t, ") == 1
    assert_same(model, function, times=(0, 365))


def test_branches_are_written_where_they_differ():
    model = made(lambda y: [sum(v * (2 if v > 1 else 3) for v in y)] * 8, state={"n": [1] * 8})
    assert len(graph.ordered(model._system.equations)) < 8 * 8
    assert 'x = "max(x, 0)"' in made(lambda x: x if x > 0 else 0, "map", {"x": 1}).text


def test_where_the_function_raises_the_model_has_no_value():
    def guarded(t, y, K=2.0):
        if K <= 0:
            raise ValueError("K must be positive")
        assert y[0] >= 0
        return y / K

    model = made(guarded, valid="K < 9")
    assert [Point(model, K=K).valid for K in (-1, 1, 10)] == [False, True, False]
    assert Point(model).equations([4, 2]).tolist() == [2, 1]
    assert np.isnan(Point(model).equations([-4, 2])).all()


def test_branches_in_a_delay_equation():
    def blowflies(t, N, tau=2.0):
        return (math.exp(-N(t - tau)) if N(t - tau) > 1 else 5) - N

    point = Point(made(blowflies, "delay", {"N": 1}))
    assert point.rates_after(lambda ago: [1 + ago]) == pytest.approx(math.exp(-3) - 1)
    assert point.rates_after(lambda ago: [2 - ago]) == pytest.approx(3)


def test_a_list_of_populations():
    model = made(competition, state={"R": 1, "C": [2, 3]}, populations=["R", "C", "all=R + C[0]"])
    assert {k: v for k, v in Point(model).reported([1, 2, 4]).items() if "[" not in k} == {
        "R": 1,
        "C": 6,
        "all": 3,
    }


def test_the_users_variables_are_left_as_they_were():
    made(shared_arrays)
    made(local_import)
    with pytest.raises(InputError):
        made(lambda t, y: [max(exp(y[0]), 1), math.gamma(y[1])])
    assert (type(np), type(math), type(BUFFER)) == (types.ModuleType, types.ModuleType, np.ndarray)
    assert inspect.isbuiltin(exp) and inspect.isbuiltin(math.exp) and "max" not in globals()


def asks_for_a_type(t, y):
    return [y[0] if type(y[0]) is np.float64 else 0, y[1]]


def catches(t, y, threshold=1e5):
    if y[0] > threshold and 0.70 < t < 0.75:
        try:
            return [math.gamma(1 + t), y[1]]
        except Exception:
            pass
    return y


@pytest.mark.parametrize(
    "function",
    [
        asks_for_a_type,
        catches,
        lambda t, y: [(y[0] > 2) + (y[1] > 2), y[1]],  # NumPy adds truth values as `or`
        lambda t, y: CELSIUS[int(12 * t) - 1] * y,
        lambda t, y: y * (1 + 1e-6 * isinstance(t, numbers.Real)),
    ],
)
def test_a_trace_that_differs_from_the_function_is_refused(function):
    line = function.__code__.co_firstlineno
    with pytest.raises(InputError, match=rf"functions\.py, line {line}, .*: at t = .* but its trace gives"):
        made(function, "seasonal")


class Latch:
    spraying = False

    def __init__(self):
        self.r = 1.0

    def rhs(self, t, y):
        if y[0] > 200:
            self.spraying = True
        return (self.r - self.spraying) * y


def hysteresis(t, y, on=[False]):  # noqa: B006
    if y[0] > 2:
        on[0] = True
    elif y[0] < 0.5:
        on[0] = False
    return -y if on[0] else y


@pytest.mark.parametrize("parameters", [None, {"r": 1}])
def test_a_function_with_a_memory_is_refused(parameters):
    latch = Latch()
    with pytest.raises(InputError, match=r"line \d+.*keeps 'spraying' from one call to the next"):
        made(latch.rhs, parameters=parameters)
    assert not latch.spraying
    with pytest.raises(InputError, match="a model has no memory"):
        made(hysteresis, parameters=parameters)


def test_a_count_of_calls_is_no_memory():
    calls = 0

    def function(t, y):
        nonlocal calls
        calls += 1
        return y if y[0] > 1 else -y

    assert_same(made(function), function)


@pytest.mark.parametrize(
    "forcing",
    [
        lambda t: np.interp(t, 2 * MONTHS, CELSIUS),
        lambda t: CELSIUS[int(4 * t)],
        lambda t: 0.5 if t > 3.5 else 1,
        lambda t: 2 if int(t) % 2 else 1,
        lambda t: 2 if t // 1 >= 1 else 1,
        lambda t: 0.02 * t + sin(2 * pi * t),
    ],
)
def test_later_years_that_would_be_dropped_are_pointed_out(forcing):
    with pytest.warns(UserWarning, match="only its first year is used"):
        made(lambda t, y: forcing(t) * y, "seasonal")


@pytest.mark.parametrize(
    "forcing",
    [
        lambda t: np.interp(t, MONTHS, CELSIUS),
        lambda t: CELSIUS[int(12 * t)],
        lambda t: 0.2 < t < 0.8,
        lambda t: exp(-(((t - 0.5) / 0.2) ** 2)),
        lambda t: sin(6.28 * t),
        lambda t: (t % 1) ** 2,
        lambda t: t - math.floor(t),
        lambda t: t - int(t),
    ],
)
def test_forcing_that_fits_the_year_gets_no_warning(forcing):
    with warnings.catch_warnings(action="error"):
        assert made(lambda t, y: forcing(t) * y, "seasonal").kind == "seasonal"


def test_rounding_is_no_difference():
    def function(t, y):
        return [math.fsum([1e9 * y[0], y[1], -1e9 * y[0]]), special.erfc(9 + y[0] ** 2) + y[0] % 0.1]

    assert made(function, "seasonal").kind == "seasonal"


def helper(x):
    return special.gamma(x + 1)  # gamma


def in_a_branch(t, y):
    if y[0] > 5:
        return [helper(t), 0]
    return y


def quadrature(t, y):
    total = integrate.quad(math.exp, 0, y[0])[0]  # plain number
    return [total, y[1]]


def endless(t, y):
    while y[0] > 1:  # a loop whose length
        y = y / 2
    return y


def misspelt(t, y, params):
    rates = np.zeros(2)
    rates[0] = params["k"] * y[0]  # not among the parameters; did you mean 'K'
    return rates


def solving(t, y):
    return np.linalg.solve(INTERACTIONS, y)  # failed with


def fractional(t, y):
    return [1, 2][t] * y  # whole number


def distribution(t, y):
    return stats.beta.pdf(t, 2, 3) * y  # failed with


@pytest.mark.parametrize(
    ("function", "culprit"),
    [
        (in_a_branch, helper),
        *((f, f) for f in (quadrature, endless, misspelt, solving, fractional, distribution)),
    ],
)
def test_refusals_name_the_file_and_line(function, culprit):
    lines, first = inspect.getsourcelines(culprit)
    [(line, cause)] = [
        (first + k, text.split("# ")[1].strip()) for k, text in enumerate(lines) if "#" in text
    ]
    with pytest.raises(InputError) as refusal:
        made(function, "seasonal", parameters=VALUES)
    assert re.search(rf"{re.escape(__file__)}, line {line}, ['\"].*['\"]: .*{cause}", str(refusal.value))


@pytest.mark.parametrize(
    ("function", "keys", "message"),
    [
        (predation, {}, "'r' is neither a state nor a parameter"),
        (lambda t, y, k: k * y, {"parameters": VALUES}, "'k' is neither .* did you mean 'K'"),
        (predation, {"params": VALUES}, "unknown key 'params'; did you mean 'parameters'"),
        (predation, {"kind": "ode", "parameters": VALUES}, "choose from map, seasonal, flow"),
        (season, {}, 'reads the time.*kind = "seasonal"'),
        (lambda t, y: np.sin(2 * np.pi * t / 365) * y, {}, "year = 365"),
        (lambda t, y: y, {"state": [1, 2]}, "give each state a name"),
        (by_key, {"parameters": (1, 2)}, "give each parameter a name"),
        (by_position, {"parameters": dict.fromkeys("Krahez", 1)}, "unpacks r, K, a, h, e, m, but"),
        (lambda a, b: a - b, {"kind": "seasonal", "state": {"x": 1}}, "could be"),
        (lambda t, y: y, {"populations": ["n"]}, "did you mean 'N'"),
        (lambda t, y: [v if v > 1 else 0 for v in y], {"state": {"n": [1] * 12}}, "more than 2,048 paths"),
        (lambda t, y: {0: 2}[int(t)] * y, {"kind": "seasonal"}, "needs a plain number as its key"),
        (lambda t, y: pd.Series(CELSIUS).iloc[int(t)] * y, {"kind": "seasonal"}, "to_numpy"),
        (lambda t, y: y if y[0] > np.random.rand() else -y, {}, "other branches on a second call"),
    ],
)
def test_mistakes(function, keys, message):
    with pytest.raises(InputError, match=message):
        made(function, **keys)


@pytest.mark.parametrize(
    ("function", "keys", "message"),
    [
        (predation, {"state": {"P": 1, "N": 1}, "parameters": VALUES}, "unpacks N, P, but it is given P, N"),
        (lambda y, t=0: np.cos(t) * y, {}, "t is a parameter that stays at 0"),
        (lambda y, r: r * y, {"kind": "seasonal"}, "'r' is taken for the time"),
        (lambda t, y: np.random.normal(1, 0.3) * y, {}, "draws random numbers"),
        (lambda t, y: np.arange(120)[int(t) % 120] * y, {"kind": "seasonal", "year": 120}, "builds slowly"),
        (lambda t, y: [y[0].exp(), y[1]], {}, "could not be checked"),
    ],
)
def test_warnings(function, keys, message):
    with pytest.warns(UserWarning, match=message):
        made(function, **keys)


def test_an_argument_that_could_be_all_states_is_the_state_of_its_name():
    with pytest.warns(UserWarning, match="could be the state N or all states"):
        model = Model.from_function(lambda N: N * np.array([1, 2]), kind="flow", state={"N": 3, "P": 5})
    assert Point(model).equations() == pytest.approx([3, 6])


def test_long_tables_stay_tables():
    days = np.linspace(0, 1, 3001)
    warmth = np.cos(7 * days)
    spline, listed = interpolate.CubicSpline(days, warmth), warmth.tolist()

    def growth(t, y):
        daily = warmth[int(3000 * t)] * listed[int(2000 * t) % 1500]
        return [np.interp(t, days, warmth) + spline(t) + daily - y[0]]

    system = Model.from_function(growth, kind="seasonal", state={"x": 0})._system
    assert len(graph.ordered(system.equations)) < 200
    [found] = graph.evaluate(system.equations, {"state": [0.0], "time": [0.3001]})
    assert found == pytest.approx(growth(0.3001, [0])[0], rel=1e-12)


def test_a_seasonal_function_may_read_the_past_and_have_a_history():
    def growth(t, N, tau=0.5):
        return N(t - tau - 0.1 * np.sin(2 * np.pi * t))

    model = Model.from_function(
        growth, kind="seasonal", max_delay=1, state={"N": {"initial": 1, "history": lambda t, tau: tau + t}}
    )
    assert model._system.kind.has_delays
    assert model.states["N"].history == "tau + t"


@pytest.mark.parametrize("order", [1, -1])
def test_logaddexp_has_its_slope_where_its_arguments_meet(order):
    def softplus(x, a=1.0):
        return a * (np.logaddexp(*[0, x][::order]) - np.log(2))

    found = scan.run(scan.Model.from_function(softplus, kind="map", state={"x": 0}), backend="numpy")
    assert float(found["lyapunov"]) == pytest.approx(np.log(0.5))
