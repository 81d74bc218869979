"""An accumulator is a state of a seasonal model that is filled by others, and emptied by an event."""

from pathlib import Path

import numpy as np
import pytest
from label_tools import model, regimes

import scan

MODELS = Path(__file__).parents[1] / "data" / "models"
GROWTH, CAPACITY = 4.0, 17.0


def two_stages(attack_ends, **options):
    """Parasitised larvae J pupate into W, and both emerge. Year by year it is Nicholson and Bailey's map."""
    return model(
        "seasonal",
        {"k": 1.0},
        {"H": 2.0, "P": 1.0, "J": 0, "W": 0},
        {"H": "-attack", "P": "0", "J": "attack - 2*J", "W": "2*J"},
        let={"attack": f"H*P/{attack_ends} if t < {attack_ends} else 0"},
        events=[
            {
                "at": (attack_ends + 1) / 2,
                "set": {"H": f"{GROWTH}*H/(1 + H/{CAPACITY})", "P": "k*(J + W)", "J": "0", "W": "0"},
            }
        ],
        populations={"host": "H", "parasitoid": "P"},
        **options,
    )


def exponent_of_the_map(k, years=200_000):
    """By iterating the logarithms and a tangent. Also gives the lowest logarithm of the parasitoid."""
    h, p, dh, dp, growth, lowest = np.log(2), 0.0, 1.0, 0.0, 0.0, 0.0
    for _ in range(years):
        parasitoids = np.exp(p)
        escaped, crowding = h - parasitoids, np.exp(h - parasitoids) / CAPACITY
        share = 1.0 if p < -30 else -np.expm1(-parasitoids) / parasitoids
        dh, dp = (dh - parasitoids * dp) / (1 + crowding), dh + np.exp(-parasitoids) / share * dp
        h, p = np.log(GROWTH) + escaped - np.log1p(crowding), np.log(k * share) + h + p
        size = np.hypot(dh, dp)
        dh, dp, growth, lowest = dh / size, dp / size, growth + np.log(size), min(lowest, p)
    return growth / years, lowest


@pytest.mark.parametrize("attack_ends", [1, 0.4])
def test_a_parasitoid_comes_back_from_far_below_the_smallest_number(attack_ends):
    exponent, lowest = exponent_of_the_map(1.0)
    assert lowest < -1000 and exponent > 0
    found = scan.run(two_stages(attack_ends))
    assert regimes(found) == ["chaos"]
    assert float(found["lyapunov"]) == pytest.approx(exponent, abs=3 * float(found["lyapunov_error"]))


@pytest.mark.parametrize("name", ["semi-host-par.toml", "semi-host-par-log.toml"])
def test_a_parasitoid_is_extinct_just_where_it_cannot_invade(name):
    found = scan.run(MODELS / name, {"R": [1.5, 3, 9], "k": np.geomspace(1e-3, 1, 7)}, params={"cd": 0.02})
    # The host alone starts each year at (R - 1)/cd, and rare parasitoids attack it while they decay.
    t = (np.arange(10_000) + 0.5) / 10_000
    host = (found["R"].values[:, None] - 1) / 0.02
    factor = found["k"].values * np.mean(host * np.exp(-0.5 * t) / (1 + 0.02 * host * t), axis=1)[:, None]
    assert "unresolved" not in regimes(found)
    assert ((found["extinct"].values != 0) == (factor < 1)).all()
    assert 0 < (factor < 1).sum() < factor.size


def test_outbreaks_that_are_centuries_apart_get_a_longer_run():
    found = scan.run(MODELS / "semi-host-par.toml", {"R": [11, 15.4, 21.5]}, params={"cd": 0.019})
    assert regimes(found) == ["chaos"] * 3
    assert float(found["elapsed"].max()) > found.attrs["max_time"]


def test_a_logarithm_that_is_computed_from_a_plain_state_of_a_map_is_not_lost_with_it():
    seeds = model(
        "map",
        {"r": 8.0},
        {"N": {"initial": 0.5, "log": True}, "S": 0.5},
        {"N": "S", "S": "S*exp(r*(1 - S))"},
        populations={"plants": "N"},
    )
    assert regimes(scan.run(seeds, params={"r": 8.9})) != ["extinction"]


def test_the_time_series_comes_back_too():
    series = scan.trajectory(two_stages(1), time=4000)
    assert float(series["P"][len(series["P"]) // 2 :].max()) > 1


def test_an_epidemic_with_its_total_as_a_divisor_comes_through_its_first_trough():
    rates = {
        "S": "mu*N - mu*S - f*S",
        "E": "f*S - (mu + 35.842)*E",
        "I": "35.842*E - (mu + 100)*I",
        "R": "100*I - mu*R",
    }
    let = {"N": "S + E + I + R", "f": "110*(1 + 0.3*cos(2*pi*t))*I/N"}
    state = {"S": 4e5, "E": 2500, "I": 1000, "R": 4596500}
    found = scan.run(model("seasonal", {"mu": 0.02}, state, rates, let=let, populations={"I": "I"}))
    assert regimes(found) == ["equilibrium"]  # the annual cycle, as in shares; it invades at 2.3 a year


LOGGED = {"H": {"initial": 2.0, "log": True}, "P": {"initial": 1.0, "log": True}}


def one_stage(state, rate, reset):
    """The same map again, with another state `J` from which the parasitoids emerge."""
    return model(
        "seasonal",
        {"k": 1.0, "emerging": 1.0},
        state,
        {"H": "-H*P", "P": "0", "J": rate},
        let={"hosts": f"{GROWTH}*H/(1 + H/{CAPACITY})"},
        events=[{"at": 1, "set": {"H": "hosts", **reset}}],
        populations={"host": "H", "parasitoid": "P"},
    )


@pytest.mark.parametrize("adults", [{"H": 2.0, "P": 1.0}, LOGGED], ids=["plain", "logged"])
def test_logarithms_are_tried_where_the_equations_do_not_show_a_sign(adults):
    leftover = one_stage(adults | {"J": 0}, "H*P", {"P": "k*emerging*J", "J": "J - emerging*J"})
    found = scan.run(leftover)
    assert regimes(found) == ["chaos"]
    exponent, _ = exponent_of_the_map(1.0)
    assert float(found["lyapunov"]) == pytest.approx(exponent, abs=3 * float(found["lyapunov_error"]))
    assert regimes(scan.run(leftover, params={"k": 0.5 / ((GROWTH - 1) * CAPACITY)})) == ["extinction"]
    assert float(scan.trajectory(leftover, time=4000)["P"][-2000:].max()) > 1


def test_a_logged_parasitoid_that_rounding_takes_from_a_difference_is_not_extinct():
    difference = one_stage(LOGGED | {"J": 2.0}, "0", {"P": "k*(J - H)", "J": "hosts"})
    with pytest.warns(UserWarning, match="not as a difference"):
        found = scan.run(difference, {"k": [0.5 / ((GROWTH - 1) * CAPACITY), 1]})  # rare, it halves or grows
    assert regimes(found) == ["extinction", "unresolved"]
