"""What a file may declare, what it is warned about, and what is refused."""

import re
import time
import tomllib

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from ode_tools import equations, quiet, translate

from scan import InputError, Model

PLAIN = "par r=2,K=10 ;; init N=4 ;; N'=r*N*(1-N/K) ;; done"


@pytest.mark.parametrize(
    "text",
    [
        "p r=2 K=10 ;; i N=4 ;; dN/dt = r*N*(1-N/K) ;; d",
        "PARAMETERS r = 2 ,\tK = 10, ;; N(0) = 4 ;; DN/DT=R*n*(1-n/k)",
        "N'=r*N*\\ ;; (1-N/K) ;; ------ ;; params r=2, \\ ;; K=1e1 ;; init n=1 # at first ;; init n=4.",
        '" {r=3} an action ;; % remark ;; par r=+2;K=10 ;; init N(0)=4 ;; '
        "N\u2019=r*N*(1\u2212N/K) ;; DONE ;; junk(",
        PLAIN.replace("done", "@ total=9,dt=.1,meth=cvode,xp=N,ntst=50,dsmax=1,bound=1e9 ;; only N ;; end"),
        PLAIN.replace("done", "set big {K=99} ;; bdry N-N' ;; global 1 N-5 {out_put=1}"),
    ],
)
def test_the_ways_to_write_one_model(text):
    found, plain = (tomllib.loads(quiet(source).text) for source in (text, PLAIN))
    for file in (found, plain):
        file.pop("doc", None)
    assert found == plain


def test_the_translation_keeps_names_and_comments():
    model = quiet(
        "# Grazing ;; par Rmax=2 # growth rate ;; number K=10 ;; !half=Rmax/2 ;; hol(u,h)=u/(1+h*u) ;; "
        "eaten=hol(N,.5) ;; N'=half*N*(1-N/K)-eaten ;; init N=2 ;; aux P.E.=eaten ;; aux N=2*N"
    )
    assert tomllib.loads(model.text) == {
        "kind": "flow",
        "doc": "Grazing",
        "source": "translated from XPPAUT",
        "parameters": {"Rmax": {"default": 2, "doc": "growth rate"}, "half": "Rmax/2"},
        "state": {"N": 2},
        "let": {"K": 10, "hol": "lambda u, h: u/(1 + h*u)", "eaten": "hol(N, .5)"},
        "rates": {"N": "half*N*(1 - N/K) - eaten"},
        "outputs": {"P_E": "eaten", "N_2": "2*N"},
    }
    assert equations(model, Rmax=10)[0] == pytest.approx(5 * 2 * 0.8 - 1)
    assert Model.from_toml(model.text) == model


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("x'=x", "flow"),
        ("x'=x ;; @ meth=discrete", "map"),
        ("x'=x ;; @ METHOD=D", "map"),
        ("x'=x ;; @ meth=d,meth=rk4", "flow"),
        ("x(t+1)=x ;; y'=y ;; @ meth=rk4,dt=-1", "map"),
    ],
)
def test_the_kind(text, kind):
    model = quiet(text)
    assert (model.kind, model._system.step) == (kind, None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x[1..3]'=[j*2]+[j-1]", [2, 5, 8]),
        ("x[3..1]'=[j]", [3, 2, 1]),
        ("x[1..3]'=[j-3]^2", [-4, -1, 0]),  # the index is pasted in, so this is -2^2
        ("%[1..2] ;; u[j]'=v[j] ;; v[j]'=shift(u1,[j]) ;; % ;; init u[1..2]=[j],v[j]=7", [7, 7, 7, 2]),
        ("x[1..2]'=x[j] ;; x[1..2](0)=a*[j] ;; init x1=7 ;; par a=3", [3, 6]),
        ("w[0..2]=[j]+x ;; all=sum(0,2)of(shift(w0,i')) ;; x'=all ;; init x=1", [6]),
        ("x'=f(1) ;; f(x)=g(x) ;; g(u)=u+x ;; init x=10", [11]),
        ("x'=f(1) ;; f(t)=t+5", [6]),
        ("x'=b ;; !b=c*2 ;; !c=a+1 ;; par a=1,unset", [4]),
        ("x'=lambda*in+prod+a.b+flr(floor(2)) ;; par lambda=2,in=3,prod=1,a.b=1 ;; floor(u)=u+1.5", [11]),
        ("x'=1 ;; idle=ran(1)+t", [1]),
    ],
)
def test_arrays_and_names(text, expected):
    assert equations(quiet(text)).tolist() == expected


def test_a_parameter_that_counts_is_a_size():
    model = quiet("par n=3,a=2 ;; f(m)=sum(1,m)of(a*i') ;; x'=f(n)")
    assert (list(model.sizes), list(model.parameters)) == (["n"], ["a"])
    assert equations(model, n=4)[0] == 20


def test_folded_variables_are_angles():
    system = quiet("x'=1 ;; y'=1 ;; @ fold=X,tor_per=3")._system
    assert [state.wrap and state.wrap.value for state in system.states] == [3, None]


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("x'=a ;; par a=1/2", [0.5], "line 2: '1/2' is computed"),
        ("x'=a ;; par a= 2", [2], "line 2: the value after"),
        ("x'=x ;; x(0)=a*2 ;; par a=2", [4], "line 2: the start is computed"),
        ("x'=x ;; y'=y ;; x(0)=2,y(0)=3", [2, 3], "line 3: all the initial values"),
        ("x'=2*(1 ;; +2) ;; -1", [5], "line 2: this is taken to continue"),
        ("x'=x ;; # \\alpha ;; init x=3", [3], "line 3: this line is read"),
        ("x'=x ;; # off \\ ;; init x=3", [0], "line 3: this is part of the comment"),
        ("x'=a ;; a=b+1 ;; b=x+10", [11], "line 2: a uses b"),
        ("x'=a ;; a=f(1) ;; f(u)=b ;; b=x+10", [10], "line 2: a uses b"),
        ("x[1..n]'=[2*j+1] ;; par n=2", [3, 5], "line 1: 'n' in [ ] is computed"),
        ("x'=0&not(0)", [0], "needs brackets"),
        ("x'=sum(1,2)of(sum(1,3)of(i')*i')", [18], "inner sum"),
        ("x'=1 ;; @ meth=euler", [1], "line 2: the equations are solved accurately"),
        ("x'=1 ;; @ meth = discrete", [1], "XPPAUT misses it"),
        ("x'=1 ;; @ total=5 # meth=discrete", [1], "XPPAUT reads the options in it"),
        ("x'=1 ;;  @ meth=discrete", [1], "for an indent or a tab"),
        ("x'=x ;; init\tx=2", [2], "for an indent or a tab"),
        ("x'=1 ;; @ met=discrete", [1], "'met' is unknown"),
        ("x'=1 ;; aux y=sin(t)", [1], "line 2: the aux y is left out"),
        ("x'=1 ;; aux y=ran(1)", [1], "line 2: the aux y is left out"),
    ],
)
def test_a_departure_from_xppaut_is_announced(text, expected, warning):
    model, warned = translate(text)
    assert equations(model).tolist() == expected
    assert warning in warned
    assert warning in model.text


def test_a_division_by_zero_at_the_start_is_announced():
    assert "equation of y gives no number" in translate("x'=1 ;; y'=y*x/(x+y)")[1]


def test_a_global_at_time_zero_gives_the_start():
    model = quiet("x'=x ;; y'=y ;; par a=3 ;; global 0 t {y=a;x=y*2}")
    assert not model._system.triggers
    assert equations(model, a=5).tolist() == [10, 5]


@pytest.mark.parametrize(
    ("second_line", "cause"),
    [
        ("wiener w", "wiener is noise"),
        ("y'=ran(1)", "ran( ) is noise"),
        ("y'=NORMAL(0,1)", "normal( ) is noise"),
        ("special z=gill(0,x)", "gill( ) is noise"),
        ("markov z 2 ;; {0} {1} ;; {1} {0}", "markov"),
        ("u(t)=int{exp(-t)#u}", "integral equation"),
        ("y'=int[.5]{y}", "integral equation"),
        ("volt u=x", "integral equation"),
        ("0=x+y", "algebraic equation"),
        ("solv y=1", "algebraic equation"),
        ("table w weights.tab", "another file"),
        ("#include more.ode", "another file"),
        ("options mine.opt", "another file"),
        ("export {x} {y}", "library"),
        ("@ dll_lib=mine.so", "library"),
        ("special k=sparse(1,1,w,c,x)", "sparse"),
        ("@ dt=-.1", "backwards"),
        ("@ meth=dopri", "unknown method"),
        ("@ t0=pi", "plain number"),
        ("@ fold=q", "'q' has no equation"),
        ("y'=delay(y,x)", "say how long it can get"),
        ("global 1 x-1 {x=0} ;; @ meth=discrete", "in a map"),
        ("global 0 x-1 {x=0}", "sign 0"),
        ("global 2 x-1 {x=0}", "the sign is 1, -1 or 0"),
        ("global 1 x-1 {arret=1}", "arret"),
        ("global 0 t {x=x+1}", "from itself"),
        ("y'=sum(0,x)of(1)", "ends of a sum"),
        ("y'=shift(x,5)", "outside"),
        ("y'=sum(0,5)of(shift(x,i'))", "outside"),
        ("a=b ;; b=x ;; y(t+1)=a", "step before"),
        ("!a=x", "cannot depend on a variable"),
        ("par X=1", "already declared in line 1"),
        ("par T=1", "own words"),
        ("par a=0,5", "point in decimals"),
        ("init q=1", "'q' has no equation"),
        ("y'=gama*y ;; par gamma=1", "did you mean 'gamma'"),
        ("y'=2y", "operator"),
        ("y'=max(1,2,3)", "max takes 2 values"),
        ("y'=if(x>1)then(2)", "else( ) is missing"),
        ("y'=(x", "brackets"),
        ("y'=1/0", "x/0"),
        ("y''=-y", "second order"),
        ("%[1..2] ;; y[j]'=1", "no end"),
        ("y'=__import__('os')", "unknown function"),
        ("d y/dt=1", "no statement"),
        ("hello world", "no statement"),
    ],
)
def test_a_refusal_names_its_cause_and_line(second_line, cause):
    with pytest.raises(InputError, match=rf"^model: line 2\b.*{re.escape(cause)}"):
        translate(f"x'=1 ;; {second_line}")


def test_a_circle_of_definitions_is_refused():
    with pytest.raises(InputError, match=r"circular definition: .*a \(line 2\)"):
        translate("x'=a ;; a=b ;; b=a+1")


@pytest.mark.parametrize(
    "text",
    [
        "x[1..999999999]'=1",
        "x[1..2100]'=1",
        "x'=" + "(" * 5000 + "1" + ")" * 5000,
        "x'=" + "-" * 3000 + "1",
        "x'=" + "+".join(["x"] * 5000),
        "f0(u)=mod(u,1) ;; f[1..60](u)=f[j-1](u)+f[j-1](u+1) ;; x'=f60(t)",
        "a0=t ;; a[1..3000]=a[j-1]+1 ;; x'=sin(a3000)",
        "x'=1 ;; global 1 x-1 {" + "x=x*x;" * 99 + "}",
        "%[1..4999] ;; % ;; " * 20000,
        "par " + "a" * 100 + "=1 ;; x'=1",
    ],
    ids=lambda text: text[:20],
)
def test_a_file_beyond_the_limits_is_refused_soon(text):
    began = time.process_time()
    with pytest.raises(InputError):
        translate(text)
    assert time.process_time() - began < 10


SOURCES = [
    "par P=2,a=.6,n=2\n!w=2*pi/P\ng(s)=if(mod(s,P)<a)then(1)else(sin(w*s)^2)\n"
    "x[0..2]'=g(t)-sum(0,n)of(shift(x0,i'))\n"
    "global 1 mod(t,P)-a {x0=x0/2;x1=x0}\naux z=g(t)*x0\ninit x0=.5\n@ t0=1,fold=x1\ndone",
    "par k=2\nnumber c=1\ntable w % 3 0 2 t^2\nspecial s=conv(even,2,1,w,x)\nx(t+1)=w(x)*delay(x,k)+s(0)\n"
    "y(t+1)=flr(t/c)\nx(0)=1+t\nglobal 0 t {y=k}\n@ delay=4,meth=discrete",
    "%[1..2]\nu[j]'=-del_shft(u1,[j-1],tau)+v+cos(t)\n%\nv=heav(u1)&not(u2)\npar tau=1\nu1(0)=2\n@ delay=2",
    "x'=a*x\ns'=0\npar a=1,P=2\ninit s=1\nglobal 1 t-s {x=x/2;s=s+P}\nglobal -1 {x-.1} {a=-a}",
]
PIECES = [
    *"()[]{},;=+-*/^<>&|!'\"#%@\\ \n.0t\x00\u00b2\u03bc",
    *(
        "1e999",
        "1e-400",
        "..",
        "[j]",
        "i'",
        "pi",
        "mod(t,0)",
        "sin(0*t)",
        "delay(x,t)",
        "sum(0,1)of(",
        "-1",
        "x",
    ),
]
EDITS = st.tuples(st.integers(0, 300), st.integers(0, 4), st.sampled_from(["", *PIECES]))


def loads_or_is_refused(text):
    try:
        model = translate(text)[0]
    except InputError as error:
        assert str(error).startswith("model: ")
    else:
        assert Model.from_toml(model.text) == model


@pytest.mark.parametrize("source", SOURCES, ids=range(len(SOURCES)))
def test_the_files_to_be_mangled_load(source):
    assert translate(source)[0].states


@seed(1)
@settings(max_examples=300, deadline=None, database=None)
@given(st.sampled_from(SOURCES), st.lists(EDITS, min_size=1, max_size=3))
def test_a_mangled_file_raises_only_our_own_error(text, edits):
    for place, length, piece in edits:
        place %= len(text)
        text = text[:place] + piece + text[place + length :]
    loads_or_is_refused(text)


@seed(2)
@settings(max_examples=200, deadline=None, database=None)
@given(st.lists(st.sampled_from("\n".join(SOURCES).split("\n")), max_size=14, unique=True))
def test_shuffled_lines_raise_only_our_own_error(lines):
    loads_or_is_refused("\n".join(lines))
