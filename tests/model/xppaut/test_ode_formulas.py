"""Formulas. Expected values are what XPPAUT 6.11 prints, or SciPy's where it says so."""

import math

import numpy as np
import pytest
from ode_tools import equations, quiet, translate
from scipy import special

FILE = "par a=2,b=3,c=5 ;; x(t+1)={}"


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        *[("2^3^2", 64), ("2**3", 8), ("-2^2", -4), ("-a*b^2", -18), ("a-(b-c)", 4), ("c/a/b*6", 5)],
        *[("c/(a*b)*6", 5), ("(-2)^2", 4), ("0^0", 1), ("2^(3^2)", 512), ("1.e2+.5", 100.5), ("a-b-c", -6)],
        *[("1|0&0", 1), ("1+0&0", 1), ("0&0+1", 1), ("1&2*3", 3), ("0|2+3", 4), ("2+3|0", 1), ("1&1/2", 0.5)],
        *[("a<3&b<4", 1), ("a>3|b>2", 1), (".5&.5", 1), ("-a&b", 1), ("a!=2", 0), ("a==2", 1), ("a>=2", 1)],
        *[("not(0)*5", 5), ("not(2)^0", 0), ("not(a)<3", 0), ("not(.5)", 0), ("not(0)+1", 2), ("2^2<5", 1)],
        *[("(a<b)<c", 1), ("mod(-1,3)", 2), ("mod(5.5,2)", 1.5), ("mod(1,-3)", 1), ("mod(-1,-3)", -4)],
        *[("mod(-4,-3)", -4), ("mod(-3,-3)", 0), ("heav(0)", 1), ("heav(-a)", 0), ("sign(0)", 0)],
        *[("flr(-1.5)", -2), ("log(10)", 2.3025851), ("ln(10)", 2.3025851), ("log10(100)", 2)],
        *[("atan2(1,-1)", 2.3561945), ("erfc(1)", 0.15729921), ("lgamma(4)", 1.7917595), ("MAX(A,b)", 3)],
        *[("besselj(1.7,2)", 0.57672483), ("bessely(-1,2)", 0.10703243), ("Pi", 3.1415927)],
        *[("if(a>1)then(2)else(3)+1", 3), ("2*if(a>1)then(2)else(3)^2", 8), ("if(.5)then(1)else(2)", 1)],
        *[("sum(1,3)of(i')^2", 36), ("sum(1.9,3.9)of(i')", 6), ("sum(-1.9,0)of(i')", -1)],
        *[("sum(3,1)of(i')", 0), ("sum(1,a)of(i')", 3), ("sum(1,2)of(i'*sum(1,3)of(i'))", 18)],
        *[("shift(a,1)", 3), ("shift(a,1.9)", 3), ("sum(-1,1)of(shift(b,i'))", 10)],
    ],
)
def test_a_formula_has_xppauts_value(formula, expected):
    assert equations(quiet(FILE.format(formula)))[0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [("1+1<3", 2), ("2*3<4", 2), ("4>3*2", 2), ("5>2^2", 1), ("3>2>1", 0), ("-a>1", -1), ("a-1>0", 1)],
)
def test_a_comparison_binds_as_tightly_as_in_xppaut_and_warns(formula, expected):
    model, warned = translate(FILE.format(formula))
    assert equations(model)[0] == expected
    assert "line 2" in warned and "add brackets" in warned


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("2^-1*4", 2),
        ("a*-b^2", -18),
        ("2--3", 5),
        ("+2", 2),
        ("a<-1", 0),
        ("ceil(1.5)", 2),
        ("2^-a^2", 1 / 16),
    ],
)
def test_what_xppaut_rejects_has_its_everyday_meaning(formula, expected):
    assert equations(quiet(FILE.format(formula)))[0] == expected


@pytest.mark.parametrize(
    ("call", "function", "places"),
    [
        ("erfc(x)", special.erfc, [-3, 0, 1.9, 2.1, 5, 20]),
        ("lgamma(x)", special.gammaln, [-7.5, 1e-3, 0.5, 3, 1e4]),
        ("besselj(3,x)", lambda x: special.jv(3, x), [-4, 0.5, 10, 60]),
        ("besseli(2,x)", lambda x: special.iv(2, x), [-4, 0.5, 10, 60]),
        ("bessely(0,x)", lambda x: special.yv(0, x), [1e-3, 0.5, 10, 60]),
        ("bessely(9,x)", lambda x: special.yv(9, x), [1e-3, 0.5, 10, 60]),
    ],
)
def test_special_functions_agree_with_scipy(call, function, places):
    model = quiet(f"x(t+1)={call} ;; init x=1")
    assert [equations(model, x=x)[0] for x in places] == pytest.approx(
        function(np.array(places)), rel=1e-9, abs=0
    )


def test_a_bessel_function_beyond_its_range_is_no_number():
    assert math.isnan(equations(quiet("x(t+1)=besselj(0,x)"), x=500)[0])


def test_a_table_is_interpolated_and_extended():
    model = quiet("x(t+1)=w(x) ;; table w % 3 0 2 t^2")
    found = [equations(model, x=x)[0] for x in (-0.5, 0.2, 1.6, 2.3, 3)]
    assert found == pytest.approx([-0.5, 0.2, 2.8, 4.9, 7])


@pytest.mark.parametrize(
    ("table", "formula", "expected"),
    [
        ("5 -2 2 t+3", "conv(even,4,2,w,u0)", [663, 5442, 4821, 3660]),
        ("5 -2 2 t+3", "conv(0,4,2,w,u0)", [543, 5432, 4321, 3210]),
        ("5 -2 2 t+3", "conv(periodic,4,2,w,u0)", [2643, 6432, 4326, 3264]),
        ("7 -3 3 t+4", "conv(0,4,1,w,u0)", [32, 321, 3210, 2100]),
        ("12 0 11 t", "mmult(3,4,w,u0)", [210, 543, 876, 1209]),
    ],
)
def test_weighted_sums(table, formula, expected):
    lines = (
        f"u[0..3](t+1)=k([j]) ;; init u0=1,u1=10,u2=100,u3=1000 ;; special k={formula} ;; table w % {table}"
    )
    assert equations(quiet(lines)).tolist() == expected
