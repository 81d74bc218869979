"""Forcing, events and delays. Expected values are exact solutions, or XPPAUT's where it says so."""

import math

import numpy as np
import pytest
from ode_tools import at_start, course, equations, quiet, translate, year

from scan import InputError
from scan._run.request.models import find_model

TURN = 2 * math.pi


@pytest.mark.parametrize(
    ("forcing", "period"),
    [
        ("sin(t)", TURN),
        ("cos(w*t+x)", TURN / 3),
        ("cos(2*pi*(t-w)/P)", 5),
        ("sin(-w*t)+cos(2*w*t)", TURN / 3),
        ("sin(pi*t)+sin(2*pi*t/3)", 6),
        ("sin(2*pi*t/days)*heav(100-mod(t,365))", 365),
        ("sin(omega*t)+mod(t,P)", 5),
        ("f(t/2)", 2 * TURN),
        ("f(phase)", TURN / 3),
        ("t-P*flr(t/P)", 5),
        ("mod(flr(t),2)", 2),
        ("tan(t/w)^3", 3 * math.pi),
        ("cos(pi*t)^2", 1),
        ("abs(x*sin(pi*t))", 1),
        ("sin(t)*cos(t)", math.pi),
        ("sin(t)^3", TURN),
        ("(1+sin(t))^2", TURN),
        ("sum(1,4)of(sin(i'*w*t))", TURN / 3),
        ("sin(w*mod(t,P))", 5),
    ],
)
def test_the_year_is_the_least_period(forcing, period):
    names = "par w=3,P=5 ;; number days=365 ;; !omega=2*pi/P ;; f(u)=sin(u) ;; phase=w*t ;; init x=1"
    model = quiet(f"{names} ;; x'=-x+{forcing}")
    assert model.kind == "seasonal"
    assert year(model) == pytest.approx(period)


def test_the_year_follows_a_parameter():
    assert year(quiet("par w=3 ;; x'=sin(w*t)"), w=0.5) == pytest.approx(2 * TURN)


@pytest.mark.parametrize(
    "forcing",
    [
        "exp(-t)",
        "t*sin(t)",
        "sin(t)+sin(w*t)",
        "sin(t)+sin(1.41*t)",
        "sin(x*t)",
        "heav(t-5)",
        "sin(t*t)",
        "sin(-z*t)",
    ],
)
def test_other_forcing_gets_a_clock_and_advice(forcing):
    model, warned = translate(f"par w=3,z=0 ;; x'={forcing} ;; @ t0=2")
    assert (model.kind, model.states["t"].initial, equations(model)[1]) == ("flow", 2, 1)
    assert "line 2" in warned and "write mod(t,P) for t" in warned


def test_forcing_that_is_off_or_faster_at_the_defaults_is_announced():
    assert "does nothing" in translate("par a=0 ;; x'=-x+a*sin(t)")[1]
    assert "repeats 2 times" in translate("par n=2 ;; x'=-x+sin(t)^n")[1]
    assert not translate("x(0)=1 ;; x'=-delay(x,1+0.2*sin(t)) ;; @ delay=2")[1]


@pytest.mark.parametrize(("start", "shift"), [(0, 0), (0.77, 0), (0, 0.3), (-4.2, 7.9)])
def test_steps_end_on_the_corners_of_mod(start, shift):
    """One step to a year would lose a season whose ends were no break points."""
    text = f"par P=2,a=.3,q={shift} ;; on(s)=mod(s-q,P)<a ;; x'=on(t)+10*(mod(t,P/2)<.1) ;; @ t0={start}"
    assert course(quiet(text), 2, step=2)["x"] == pytest.approx([0, 2.3, 4.6])


def test_the_year_begins_at_t0():
    assert equations(quiet("x'=sin(t)+mod(t,2*pi) ;; @ t0=7"), t=0.5)[0] == pytest.approx(
        math.sin(7.5) + 7.5 - TURN
    )


@pytest.mark.parametrize(
    ("lines", "days", "warns"),
    [
        ("global 1 mod(t,P)-.5 {x=0}", [0.5], False),
        ("global -1 .5-mod(t,P) {x=0}", [0.5], False),
        ("global 1 mod(t-3.25,P)-.5 {x=0}", [1.75], False),
        ("global 1 sin(2*pi*t/P) {x=0}", [2], False),
        ("global -1 sin(2*pi*t/P) {x=0} ;; @ t0=.25", [0.75], False),
        ("global 1 cos(2*pi*t/P) {x=0} ;; y'=sin(pi*t/P)", [1.5, 3.5], False),
        ("global -1 cos(2*pi*t/P) {x=0}", [0.5], False),
        ("global -1 mod(t,P)-1 {x=0}", [2], True),
        ("global 0 mod(t,P) {x=0}", [0], True),
        ("global 1 t-due {x=0;due=due+P} ;; due'=0 ;; init due=.5", [0.5], True),
        ("global 1 t-due {x=0;due=t+P} ;; par due=4", [2], True),
    ],
)
def test_regular_pulses_fall_on_days_of_the_year(lines, days, warns):
    model, warned = translate(f"par P=2 ;; x'=1 ;; {lines}")
    assert at_start(model, [event.at for event in model._system.events]) == pytest.approx(days)
    assert (model._system.triggers, bool(warned)) == ((), warns)


@pytest.mark.parametrize(
    ("lines", "x", "y"),
    [  # XPPAUT's values at t = 1, but for the stale w, which it reads at the end of the step
        ("global 1 x-.505 {x=-5;y=x}", -4.505, -5),
        ("global 1 {x - .505} {y=x; x=-5}", -4.505, 0.505),
        ("f(u)=x*u ;; global 1 x-.505 {x=-5;y=f(2)}", -4.505, -10),
        ("w=x*2 ;; global 1 x-.505 {x=-5;y=w}", -4.505, 1.01),
        ("global 1 x-.505 {y=1;y=y+1}", 1, 2),
        ("global 1 x-.505 {x=-5;y=sum(0,1)of(shift(x,i'))}", -4.505, -5),
        ("global -1 x-.505 {y=1}", 1, 0),
        ("global -1 .505-x {y=1}", 1, 1),
        ("global 1 x {y=1}", 1, 0),
        ("global 1 x-.505 {x=0} ;; global 1 x-.505 {y=y+1}", 0.495, 1),
        ("par a=0 ;; global 1 x-.505 {a=1;y=a}", 1, 0),
        ("par a=0 ;; !b=2*a ;; global 1 x-.505 {a=1} ;; global 1 x-.705 {y=b}", 1, 2),
        ("global 1 x-.505 {y=2} ;; global 1 y-1 {x=7}", 7.495, 2),
    ],
)
def test_a_global_does_what_it_does_in_xppaut(lines, x, y):
    series = course(quiet(f"x'=1 ;; y'=0 ;; {lines}"), 4, step=0.25)
    assert (series["x"][-1], series["y"][-1]) == pytest.approx((x, y), abs=1e-8)


@pytest.mark.parametrize(
    ("start", "expected", "has_clock"),
    [  # x(1.5) of x' = x(t - 1), by the method of steps
        ("x(0)=1", 2.625, False),
        ("init x=1", 1.5, True),
        ("x(0)=3 ;; init x=1", 4.875, True),
        ("x(0)=3+t ;; init x=3", 5.5 + 1.5 + 0.25 + 0.125 / 6, True),
        ("x(0)=g(1) ;; g(u)=u+t ;; init x=3 ;; @ t0=2 ;; y'=g(0)", 5.5 + 1.5 + 0.25 + 0.125 / 6, True),
    ],
)
def test_the_history_is_xppauts(start, expected, has_clock):
    model = translate(f"x'=f(1) ;; f(t)=delay(x,t) ;; {start} ;; @ delay=2")[0]
    assert (model.kind, "clock" in model.states) == ("delay", has_clock)
    assert course(model, 150, step=0.01)["x"][-1] == pytest.approx(expected, abs=2e-4)


def test_a_delay_that_depends_on_a_variable_reads_the_history():
    # The delay is 1 + (t - 2), so that it always reads the time 1, where the history is 4.
    model = translate("x'=delay(x,lag) ;; lag'=1 ;; x(0)=3+t ;; init x=7,lag=1 ;; @ delay=3,t0=2")[0]
    assert (model.kind, list(model.states)) == ("delay", ["x", "lag"])
    assert course(model, 15, step=0.1)["x"][-1] == pytest.approx(7 + 1.5 * 4)


def test_a_delay_that_follows_the_seasons():
    # The past is 2 + t, and is read at t - 3 - sin(2*pi*t), whose mean over the year is -2.5.
    model = translate("x'=delay(x,3+sin(2*pi*t)) ;; x(0)=2+t ;; init x=1 ;; @ delay=4")[0]
    assert (model.kind, list(model.states)) == ("seasonal", ["x"])
    assert course(model, 1, step=0.05)["x"][-1] == pytest.approx(0.5)


def test_a_global_in_a_delay_equation():
    model = translate("x'=1 ;; y'=delay(x,0.25) ;; global 1 x-1 {x=0} ;; @ delay=1")[0]
    assert course(model, 5, step=0.35)["y"][-1] == pytest.approx(0.5 + 0.125)


def test_a_table_in_a_file(tmp_path):
    (tmp_path / "w.tab").write_text("3\n0\n2\n1\n3\n4\n")
    (tmp_path / "m.ode").write_text("table w w.tab\npar a=0\nx'=w(a)\n")
    model = find_model(tmp_path / "m.ode")
    assert [equations(model, a=a)[0] for a in (-1, 0.5, 1.5, 3)] == [-1, 2, 3.5, 5]
    (tmp_path / "w.tab").write_text("4\n0\n2\n1\n3\n4\n")
    with pytest.raises(InputError, match=r"line 1: 'w\.tab' announces 4 values and has 3"):
        find_model(tmp_path / "m.ode")


def test_a_shifted_delay():
    model = quiet("a'=1 ;; b'=10 ;; y'=sum(0,1)of(del_shft(a,i',1)) ;; a(0)=3 ;; init b=5 ;; @ delay=4")
    assert course(model, 200, step=0.01)["y"][-1] == pytest.approx(3 + 3.5 + 10, abs=2e-3)


def test_a_delay_without_its_option_is_announced():
    assert "XPPAUT takes it to be 0" in translate("x'=-delay(x,1) ;; x(0)=1")[1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [  # XPPAUT's values
        ("x(t+1)=delay(x,2)+1 ;; x(0)=1 ;; @ delay=3", [1, 2, 2, 2, 3, 3]),
        ("x(t+1)=delay(x,k)+1 ;; par k=1 ;; init x=5 ;; @ delay=3", [5, 1, 6, 2, 7, 3]),
        ("x(t+1)=delay(x,3) ;; x(0)=100+t ;; init x=7 ;; @ delay=4", [7, 98, 99, 100, 7, 98]),
        ("x(t+1)=t ;; @ t0=3,dt=.5", [0, 3, 4, 5, 6, 7]),
    ],
)
def test_time_and_delays_in_a_map(text, expected):
    assert np.array_equal(course(translate(text)[0], 5)["x"], expected)
