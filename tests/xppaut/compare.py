"""Compares `.ode` files with the real XPPAUT: `make check-xppaut`, or with ARGS="FILE_OR_FOLDER ...".

Each file runs as it is written, and again with its parameters and starts moved, since many files start
at rest or switch terms off. XPPAUT runs at two steps. Its precision is the gap between those two runs, or
the single precision of its output.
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
from scan._engine.engine import Engine
from scan._engine.series import time_series
from scan._engine.settings import HEADROOM, Settings
from scan._request.checking import make_spec
from scan._request.models import find_model
from scan._xppaut.reading import read_ode
from scan._xppaut.remarks import Remarks

EXAMPLES = Path("/usr/share/doc/xppaut")
FEWEST_EXAMPLES = 60
SAMPLES = 10
STEPS = 200  # of XPPAUT between samples, in the coarser run
ROUNDING = 1e-6  # of the largest value of a quantity
LOOSEST = 0.02  # a run of XPPAUT that is less precise proves nothing


def run_xppaut(text, settings, options):
    """Its table. A named set is the only way to change a parameter without editing the line."""
    body = re.split(r"(?im)^\s*d(?:one)?\s*$", text.replace("\r", ""))[0]
    body = re.sub(r"(?im)^(?:set|only) (?:.*\\\n)*.*$", "", body)
    pairs = [f"{name}={value!r}" for name, value in settings.items()]
    chosen = ",".join(pairs) or "njmp=" + str(options["njmp"])
    numerics = ",".join(f"{key}={value}" for key, value in options.items())
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.ode").write_text(
            f"{body}\n@ {numerics},trans=0,bound=1e30,maxstor=1000\nset run {{{chosen}}}\ndone\n"
        )
        command = ["xppaut", "model.ode", "-silent"]
        subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=300)
        table = Path(folder, "run.dat")
        return np.loadtxt(table, ndmin=2) if table.exists() and table.stat().st_size else np.empty((0, 1))


def moved(model, ode):
    """Other values, by a fixed rule. XPPAUT's lines are short, so there are only so many."""
    random, values = np.random.default_rng(0), {}
    starts = {} if model.kind == "delay" else {name: ode.starts[name] for name in ode.named("state")}
    for name, formula in [*ode.named("parameter").items(), *starts.items()][:40]:
        if formula.term.value is not None and name in (*model.parameters, *model.states):
            values[name] = round((formula.term.value or 0.1) * random.uniform(0.9, 1.1), 9)
    return values


def disagreement(text, model, ode, settings):
    """The largest gap over what XPPAUT's precision allows, and over the quantity's size. None if unknown."""
    spec = make_spec(model, params=settings)
    point, system = spec.points_at([0]), spec.binding.system
    if model.kind == "map":
        gap, samples, steps = 1, SAMPLES, 1
    elif model.kind == "seasonal":
        from scan._model.graph import evaluate

        gap, samples = float(evaluate([system.year], {"param": point.parameters[:, 0]})[0]), 2
        steps = 50 * STEPS
    else:
        total = re.findall(r"(?im)^@.*\btotal=([\d.e+]+)", text)
        span = float(total[-1]) if total else 20
        # Long enough for events and delays to act, and short enough for chaos not to.
        span = min(span, 30 if model.kind == "delay" else 200 if system.triggers else 2)
        gap, samples = span / SAMPLES, SAMPLES
        steps = STEPS * (25 if model.kind == "delay" or system.triggers else 1)

    def theirs(steps):
        solver = {} if model.kind == "map" else {"meth": "rungekutta", "dt": gap / steps}
        table = run_xppaut(text, settings, solver | {"total": gap * (samples + 0.5 / steps), "njmp": steps})
        return table[: samples + 1]

    coarse, fine = theirs(steps), theirs(steps if model.kind == "map" else 2 * steps)
    if len(coarse) <= samples or len(fine) <= samples:
        return None

    every = 100 if model.kind == "delay" else 1
    numerics = {
        "map": {},
        "seasonal": {"tolerance": 1e-9},
        "flow": {"tolerance": 1e-9, "longest_step": gap * HEADROOM["flow"]},
        "delay": {"step": gap / every},
    }[model.kind]
    engine = Engine(system, spec.with_settings(Settings("numpy", **numerics)).resolved().settings)
    ours = time_series(engine, point, 0, samples + 1, every)[1]

    worst = (0.0, 0.0)
    for column, name in enumerate([*ode.named("state"), *ode.aux], 1):
        is_read_on_a_day = any(output.name == name and output.day for output in system.outputs)
        if name not in ours or is_read_on_a_day:
            continue
        expected, gaps = fine[:, column], np.abs(ours[name][:, 0] - fine[:, column])
        if name in model.states and (turn := model.states[name].wrap or _hidden_turn(engine, name, point)):
            gaps = np.minimum(gaps % turn, -gaps % turn)
        size = max(np.abs(expected).max(), 1e-9)
        allowed = ROUNDING * size + 3 * np.abs(coarse[:, column] - expected).max()
        if allowed > LOOSEST * size:
            return None
        largest = np.nan_to_num(gaps, nan=math.inf).max()
        worst = max(worst[0], largest / allowed), max(worst[1], largest / size)
    return worst


def _hidden_turn(engine, name, point):
    return None


def judge(path):
    """A verdict, and the words that go with it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = find_model(path)
        except InputError as error:
            return "refused", str(error).removeprefix(f"{path}: ")
    text = path.read_text(encoding="latin-1")
    ode = read_ode(text, Remarks())
    results = [disagreement(text, model, ode, settings) for settings in ({}, moved(model, ode))]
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
