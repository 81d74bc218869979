"""Model files as people save them, and what a mistake is told."""

import codecs
import contextlib
import pickle
import subprocess
import sys
import tomllib

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from language_tools import Point, model

from scan._errors import InputError
from scan._model.binding import Binding
from scan._model.load import load_model
from scan._model.model import Model

GREEK = """kind = "map"   # r\u00e9sum\u00e9 of "it's
[parameters]
\u03b1 = \u22120.5
\u03b2.default = .25
[state]
\u03be = { initial = 2., doc = "\u2212 stays = in text" }
[next]
\u03be = \u201c\u03b1*\u03be \u2212 \u03b2\u201d
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        *((b"", name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_encodings(tmp_path, mark, encoding, newline):
    path = tmp_path / "greek.toml"
    path.write_bytes(mark + GREEK.replace("\n", newline).encode(encoding))
    loaded = load_model(path)
    assert Point(loaded).equations()[0] == -1.25
    assert loaded.name == "greek"
    assert tomllib.loads(loaded.text)["state"]["\u03be"]["doc"] == "\u2212 stays = in text"


def test_a_windows_code_page(tmp_path):
    path = tmp_path / "old.toml"
    path.write_bytes(model("1 \u2013 \u00b5*x", parameters="\u00b5 = 2").text.encode("cp1252"))
    assert Point(load_model(str(path))).equations()[0] == -9


def test_a_stray_byte_leaves_the_other_letters_alone(tmp_path):
    path = tmp_path / "mixed.toml"
    path.write_bytes(GREEK.encode() + b"# caf\xe9\n")
    assert list(load_model(path).parameters) == ["\u03b1", "\u03b2"]


def test_models_and_bindings_travel_as_text():
    binding = Binding(Model.from_toml(GREEK), ["k"], {"\u03b1": "2*k"})
    copy = pickle.loads(pickle.dumps(binding))
    assert copy.system is binding.system
    assert copy.points({"k": [4]}, 1).parameters[0, 0] == 8


SEASONAL = {"kind": "seasonal"}
DELAY = {"kind": "delay"}


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"equation": "alpah", "parameters": "alpha = 1"}, r"\[next\] x: unknown name 'alpah'.*'alpha'"),
        ({"equation": "lambda*x", "parameters": "\u03bb = 1"}, "did you mean '\u03bb'"),
        ({"equation": "expp(x)"}, "unknown function 'expp'; did you mean 'exp'"),
        ({"equation": "ln(x)"}, r"write log\(x\)"),
        ({"equation": "np.exp(x)"}, "without a prefix"),
        ({"equation": "2x"}, "missing before 'x'"),
        ({"equation": "a(1 - x)"}, r"'a' is not a function; for a product write \*"),
        ({"equation": "a*(1 - x"}, "brackets do not match"),
        ({"equation": "x if a"}, "else b"),
        ({"equation": "x = a"}, "right-hand side"),
        ({"equation": "0,5*x"}, "with a point"),
        ({"equation": " "}, "empty"),
        ({"equation": "exp(a, b)"}, "one argument"),
        ({"equation": "min(x)"}, "two or more"),
        ({"equation": "lambda i: x"}, "function stands where a number"),
        ({"equation": "x*t"}, 'kind = "seasonal"'),
        ({"equation": "x*t", "kind": "flow"}, 'kind = "seasonal"'),
        ({"equation": "x*sin(t)", **DELAY}, 'kind = "seasonal"'),
        ({"equation": "x(1)", **SEASONAL}, r"A\(t - delay\)"),
        ({"equation": "x(t - 1)", "kind": "flow"}, 'past states "delay"'),
        ({"equation": "x(t - x)", **DELAY}, "max_delay is missing"),
        ({"equation": "x(t/2)", **DELAY}, r"A\(t - tau\)"),
        ({"equation": "x(t + 1)", **DELAY}, "future"),
        ({"equation": "integral(lambda u: x(t - u), 0, x)", **DELAY}, "max_delay is missing"),
        ({"equation": "integral(x, 0, 1)"}, r"write integral\(lambda"),
        ({"equation": "lambda i: x[i - 1]", "state": "x = [1, 2]"}, "index -1 of 'x' is outside 0 to 1"),
        ({"equation": "x[:a]", "state": "x = [1, 2]"}, "not on parameters"),
        ({"equation": "2*x", "state": "x = [1, 2]"}, "an array stands"),
        ({"equation": "[1, 2, 3]", "state": "x = [1, 2]"}, "3 values are given for 2 cells"),
        ({"equation": "x/(1 - 1) + 1/0"}, "x/0"),
        ({"equation": "__import__('os').system('true')"}, "unexpected"),
        ({"equation": "exp(*x)"}, "Python syntax"),
        ({"equation": "a in x"}, "Python syntax"),
        ({"kind": "flwo"}, "did you mean 'flow'"),
        ({"top": "year = 1"}, "only for"),
        ({"top": 'year = "x"', **SEASONAL}, "year: .* a state"),
        ({"top": "nmae = 'a'"}, "did you mean 'name'"),
        ({"parameters": "a = 1\na = 2"}, "line 5, 'a = 2': this name is declared twice"),
        ({"parameters": "a = 5/12"}, "line 4.*in quotes"),
        ({"parameters": "a = 0,5"}, "with a point"),
        ({"parameters": "a = nan"}, "finite"),
        ({"parameters": "x = 1"}, r"\[state\] x: already declared in \[parameters\]"),
        ({"parameters": '"a b" = 1'}, "not a name"),
        ({"parameters": '"../a" = 1'}, "not a name"),
        ({"parameters": "t = 1", **SEASONAL}, "t is the time"),
        ({"parameters": "a = { defualt = 1 }"}, "did you mean 'default'"),
        ({"parameters": "a = { default = 0, above = 0 }"}, "outside its own range, > 0"),
        ({"parameters": 'a = "b"\nb = "2*a"'}, "circular definition: (a needs b needs a|b needs a needs b)"),
        ({"parameters": 'a = "x"'}, "may not depend on a state"),
        ({"state": "x = 1\ny = 1"}, "'y' has no equation"),
        ({"state": "xx = 1"}, "not declared in .state.; did you mean 'xx'"),
        ({"state": "x = { initial = -1, log = true }"}, "cannot start below 0"),
        ({"state": "x = { initial = 1, range = [2, 1] }"}, "lower end first"),
        ({"tables": '[let]\nu = "v"\nv = "u + 1"'}, "circular"),
        ({"tables": '[let]\nf = "lambda n: f(n - 1)"'}, "f needs f"),
        ({"tables": '[rates]\nx = "x"'}, r"takes its equations in \[next\]"),
        ({"tables": '[populations]\nx = "2*x"'}, "has this name"),
        ({"tables": '[populations]\nall = "a"'}, "must depend on a state"),
        ({"tables": '[populations]\nall = "x*t"', **SEASONAL}, "may not depend on t"),
        ({"tables": '[outputs]\nold = "x(t - 1)"', **DELAY}, "a past state"),
        ({"tables": '[outputs]\nm = { value = "x", average = true }'}, "only for"),
        ({"tables": '[[events]]\nat = 2\nset = { x = "0" }', **SEASONAL}, "event 1: .*outside the year"),
        ({"tables": '[events]\nat = 1\nset = { x = "0" }', **SEASONAL}, "double brackets"),
        ({"tables": "[defaults]\nstep = 0", **SEASONAL}, "step: must be above 0"),
    ],
)
def test_mistakes_are_named(parts, message):
    with pytest.raises(InputError, match=message) as raised:
        model(**parts)
    assert len(str(raised.value)) < 250


def test_a_mistake_names_its_file(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(model().text.replace('"""x"""', '"y"'))
    with pytest.raises(InputError, match=r"mine\.toml: \[next\] x: unknown name 'y'"):
        load_model(path)
    with pytest.raises(InputError, match=r"no such model file; did you mean .*mine\.toml"):
        load_model(tmp_path / "mien.toml")
    with pytest.raises(InputError, match="cannot read"):
        load_model(tmp_path)
    with pytest.raises(InputError, match="did you mean 'ricker'"):
        load_model("riker")
    path.write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="not a text file"):
        load_model(path)


def _file(equation="x", lets="", state="1"):
    return f'kind = "map"\n[state]\nx = {state}\n[let]\n{lets}\n[next]\nx = "{equation}"\n'


BEYOND_LIMITS = {
    "too large": _file("9**9**9**9"),
    "nested more": _file("(" * 1000 + "x" + ")" * 1000),
    "nested": _file("-" * 3000 + "x"),
    "more than 4000 parts": _file("+".join("x" * 100_000)),
    "helper calls are nested": _file("(lambda f: f(f))(lambda f: f(f))"),
    "operations": _file("f40(x)", "\n".join(
        ['f0 = "lambda y: sin(y)"'] + [f'f{k + 1} = "lambda y: f{k}(f{k}(y))"' for k in range(40)]
    )),
    "written out": _file("sum(v60)", "\n".join(
        ['v0 = "[x, x]"'] + [f'v{k + 1} = "[v{k}, v{k}]"' for k in range(60)]
    )),
    "more than 250,000": _file("sum(x for i in range(9999) for j in range(9999))"),
    "a range may not": _file("sum(range(1e18))"),
    "nodes": _file("integral(lambda s: s, 0, x, nodes=1e9)"),
    "states": _file(state="{ initial = 1, size = [100000, 100000, 100000] }"),
    "tables or lists": _file(state="[" * 100_000),
    "or lists are nested": "a" + ".a" * 100_000 + " = 1",
    "too long": _file(state="9" * 100_000),
    "bytes": _file() + "#" * 6_000_000,
    "entries": _file(lets="\n".join(f"v{k} = 1" for k in range(20_000))),
    "line 1": '"""' + '\\"' * 300_000,
}  # fmt: skip

UNDER_CAPS = """
import resource, sys
from scan._errors import InputError
from scan._model.load import load_model
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
for path in sys.argv[1:]:
    try:
        print(load_model(path))
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_limits_hold_under_caps_on_time_and_memory(tmp_path):
    paths = [tmp_path / f"{k}.toml" for k in range(len(BEYOND_LIMITS))]
    for path, text in zip(paths, BEYOND_LIMITS.values(), strict=True):
        path.write_text(text)
    run = subprocess.run(
        [sys.executable, "-c", UNDER_CAPS, *paths], capture_output=True, text=True, check=True
    )
    for path, cause, message in zip(paths, BEYOND_LIMITS, run.stdout.splitlines(), strict=True):
        assert message.startswith(str(path))
        assert cause in message


SOURCES = ["schouten-n-year", "donohue-breeding", "mackey-glass", "abel-pachepsky-ode"]
SPLINTERS = [
    *"()[]{}\"'=,.:#^%-\n\\\0",
    *(
        "lambda ",
        " if ",
        " for i in ",
        "t",
        "1e999",
        "nan",
        "true",
        "1979-05-27",
        "[[",
        "[0]",
        "(t)",
        "()",
        "[:]",
    ),
]
EDITS = st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(SPLINTERS) | st.text(max_size=3))


def _loads_or_is_refused(make):
    with contextlib.suppress(InputError):
        binding = Binding(make())
        low, _, _ = binding.start_ranges(binding.points({}, 1))
        assert low.shape == (len(binding.system.states), 1)


@seed(1)
@settings(max_examples=250, deadline=None, database=None)
@given(st.sampled_from(SOURCES), st.lists(EDITS, min_size=1, max_size=3))
def test_a_mangled_file_raises_only_our_error(name, edits):
    text = load_model(name).text
    for place, length, insert in edits:
        start = int(place * len(text))
        text = text[:start] + insert + text[start + length :]
    _loads_or_is_refused(lambda: Model.from_toml(text))


ATOMS = st.sampled_from(["a", "j", "n", "t", "x", "0", "1", "-1", "0.5", "1e308", "exp", "[]", "True"])
FORMS = [
    *("{} + {}", "{} ^ {}", "{} % {}", "{} < {}", "{} and {}", "{}[{}]", "{}[{}:]", "({})({})", "[{}, {}]"),
    *("{} if a else {}", "lambda x: {}", "sum({} for x in {})", "range({})", "min({})", "{}(t - {})"),
    *("integral({}, 0, {}, 2)", "not {}", "{}, {}"),
]
EXPRESSIONS = st.recursive(ATOMS, lambda part: st.builds(str.format, st.sampled_from(FORMS), part, part))
JUNK = st.recursive(
    EXPRESSIONS | st.floats() | st.booleans() | st.integers(),
    lambda part: (
        st.lists(part, max_size=2)
        | st.dictionaries(
            st.sampled_from(["default", "initial", "size", "range", "value", "at", "min"]), part
        )
    ),
    max_leaves=3,
)
PLACES = [
    *(("sizes", "n"), ("parameters", "a"), ("state", "j"), ("state", "x"), ("let", "u"), ("rates", "x")),
    *(("rates", "j"), ("populations", "p"), ("outputs", "o"), ("defaults", "step")),
    *((key,) for key in ("valid", "year", "events", "name", "state", "kind")),
]


@seed(2)
@settings(max_examples=300, deadline=None, database=None)
@given(st.sampled_from(["seasonal", "delay"]), st.sampled_from(PLACES), JUNK)
def test_any_value_in_any_place_raises_only_our_error(kind, place, junk):
    file = {"kind": kind, "sizes": {"n": 2}, "parameters": {"a": 1}, "rates": {"x": "a", "j": "x"}}
    file["state"] = {"x": 1, "j": {"size": "n", "initial": 1}}
    (file.setdefault(place[0], {}) if len(place) == 2 else file)[place[-1]] = junk
    _loads_or_is_refused(lambda: Model.from_dict(file))
