"""Compares `.ode` files with the real XPPAUT: `make check-xppaut`, or with ARGS="FILE_OR_FOLDER ...".

Each file runs as it is written, and again with its parameters and starts moved, since many files start
at rest or switch terms off. XPPAUT runs at several steps. Its precision is the gap between those runs,
or the single precision of its output.
"""

import math
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from scan import InputError
from scan._classify.engine.engine import Engine
from scan._classify.engine.series import time_series
from scan._classify.engine.settings import Settings
from scan._codegen.structure.angles import with_angles
from scan._model.graph import evaluate
from scan._model.xppaut.reading import read_ode
from scan._model.xppaut.remarks import Remarks
from scan._model.xppaut.statements import NUMBER
from scan._model.xppaut.translation import translated_model
from scan._run.request.checking import make_spec
from scan._run.request.models import find_model

EXAMPLES = Path("/usr/share/doc/xppaut")
FEWEST_EXAMPLES = 60
SAMPLES = 10
OFF_ROUND = 0.9731  # keeps samples off the moments of events
STEPS = (
    (200, 400),
    (5003, 7001, 16000),
)  # of XPPAUT between samples; the second ladder if the first is loose
DELAY_STEPS, TOLERANCE = 500, 1e-9  # ours
ROUNDING = 1e-6  # of the largest value of a quantity
MOST_FOR_NUMPY = 32  # states; with more, a build takes less time than NumPy does
LOOSEST = 0.02  # a run of XPPAUT that is less precise proves nothing


def body_of(text):
    """Without `done`, and without the lines that change which tables XPPAUT writes."""
    body = re.split(r"(?im)^\s*d(?:one)?\s*$", text.replace("\r", ""))[0]
    return re.sub(r"(?im)^(?:set|only) (?:.*\\\n)*.*$", "", body)


def run_xppaut(body, options, home):
    numerics = ",".join(f"{key}={value}" for key, value in options.items())
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.ode").write_text(f"{body}\n@ {numerics},trans=0,bound=1e30,maxstor=1000\ndone\n")
        for table in re.findall(r"(?im)^tab\w* +\w+ +([^%\s]+) *$", body):
            Path(folder, table).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(home / table, Path(folder, table))
        command = ["xppaut", "model.ode", "-silent"]
        subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=300)
        table = Path(folder, "output.dat")
        return np.loadtxt(table, ndmin=2) if table.exists() and table.stat().st_size else np.empty((0, 1))


def moved(body, model, home):
    """The file with other parameters and starts."""
    random = np.random.default_rng(0)

    def other(value):
        return f"{(float(value) or 0.1) * random.uniform(0.9, 1.1):.6g}"

    def entry(found):
        return f"{found[1]}={other(found[2])}" if found[1] in model.parameters else found[0]

    body = re.sub(r"(?im)^p[a-z]* .*$", lambda line: re.sub(rf"(\w+)=(-?{NUMBER})", entry, line[0]), body)
    starts = read_ode(body, Remarks(), home).initial_values
    return body + "".join(f"\ninit {name}={other(start.term.value or 0)}" for name, start in starts.items())


def sampling(text, model, year):
    """The time between samples, and their number: enough for events and delays to act, but not chaos."""
    if model.kind in ("map", "seasonal"):
        return (1, SAMPLES) if model.kind == "map" else (year, 2)
    total = re.findall(r"(?im)^@.*\btotal=([\d.e+]+)", text)
    longest = 30 if model.kind == "delay" else 200 if model._system.triggers else 2
    return OFF_ROUND * min(float(total[-1]) if total else 20, longest) / SAMPLES, SAMPLES


def theirs(text, kind, gap, samples, home):
    """XPPAUT's table, and the error that each column may have. None if it gives none that is precise."""

    def table(steps):
        solver = {} if kind == "map" else {"meth": "rungekutta", "dt": gap / steps}
        options = solver | {"total": gap * (samples + 0.5 / steps), "njmp": steps}
        return run_xppaut(text, options, home)[: samples + 1]

    result = None
    for ladder in [(1, 1)] if kind == "map" else STEPS:
        *coarser, finest = map(table, ladder)
        if all(len(run) > samples for run in (*coarser, finest)):
            size = np.maximum(np.abs(finest).max(axis=0), 1e-9)
            spread = np.abs(np.array(coarser) - finest).max(axis=(0, 1))
            if (spread <= LOOSEST * size).all():
                result = finest, size, ROUNDING * size + 2 * spread
            if (spread <= ROUNDING * size).all():
                break
    return result


def ours(spec, gap, samples):
    system = spec.binding.system
    every = DELAY_STEPS if system.kind.name == "delay" else 1
    numerics = {
        "map": {},
        "seasonal": {"tolerance": TOLERANCE},
        "flow": {"tolerance": TOLERANCE, "longest_step": gap * system.kind.longest_step_ratio},
        "delay": {"step": gap / every},
    }[system.kind.name]
    is_cheap = len(system.states) <= MOST_FOR_NUMPY and not (
        system.kind.has_seasons and system.kind.has_delays
    )
    backend = "numpy" if is_cheap else "auto"
    engine = Engine(system, spec.with_settings(Settings(backend, **numerics)).resolved().settings)
    return time_series(engine, spec.points_at([0]), 0, samples + 1, every)[1]


def disagreement(text, home):
    """The largest gap over what XPPAUT's precision allows, and over the quantity's size. None if unknown."""
    model, ode = translated_model(text, folder=home), read_ode(text, Remarks(), home)
    spec = make_spec(model)
    system, parameters = spec.binding.system, spec.points_at([0]).parameters[:, 0]

    def value_of(node):
        return node and float(evaluate([node], {"param": parameters})[0])

    gap, samples = sampling(text, model, value_of(system.year))
    if not (reference := theirs(text, model.kind, gap, samples, home)):
        return None
    (expected, size, allowed), series = reference, ours(spec, gap, samples)
    turns = {system.states[k].name: value_of(turn) for k, turn in with_angles(system)[1].items()}
    worst = (0.0, 0.0)
    for column, name in enumerate([*ode.with_role("state"), *ode.aux], 1):
        is_read_on_a_day = any(output.name == name and output.day for output in system.outputs)
        is_stale = name in ode.aux and ode.aux[name].term.uses(ode.specials)  # XPPAUT prints 0 at the start
        if name not in series or is_read_on_a_day or is_stale:
            continue
        gaps = np.abs(series[name][:, 0] - expected[:, column])
        if turn := turns.get(name):
            gaps = np.minimum(gaps % turn, -gaps % turn)
        largest = np.nan_to_num(gaps, nan=math.inf).max()
        worst = max(worst[0], largest / allowed[column]), max(worst[1], largest / size[column])
    return worst


def judge(path):
    """A verdict, and the words that go with it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = find_model(path)
        except InputError as error:
            return "refused", str(error).removeprefix(f"{path}: ")
    body = body_of(path.read_text(encoding="latin-1"))
    with warnings.catch_warnings(action="ignore"):
        results = [disagreement(text, path.parent) for text in (body, moved(body, model, path.parent))]
    known = [result for result in results if result]
    words = ", ".join(f"{result[1]:.0e}" if result else "no run of XPPAUT" for result in results)
    words = f"{model.kind}: {words}" + "; warns" * bool(caught)
    if any(ratio > 1 for ratio, _ in known):
        return "WRONG", words
    return "agrees" if known else "unchecked", words


def main(arguments):
    if not shutil.which("xppaut"):
        return "xppaut is not installed: on Debian or Ubuntu, apt install xppaut"
    places = [Path(argument) for argument in arguments] or [EXAMPLES]
    counts = Counter()
    for place in places:
        for path in sorted(place.rglob("*.ode")) if place.is_dir() else [place]:
            verdict, words = judge(path)
            counts[verdict] += 1
            print(f"{verdict:9} {path.parent.name + '/' + path.name:26} {words}", flush=True)
    print(f"{counts.total()} files: " + ", ".join(f"{count} {verdict}" for verdict, count in counts.items()))
    if counts["WRONG"] or (not arguments and counts["agrees"] < FEWEST_EXAMPLES):
        return f"none may be wrong, and {FEWEST_EXAMPLES} of XPPAUT's examples must agree"
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
