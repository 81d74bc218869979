"""The accuracy and the cost of bifurcation curves, and two of them against AUTO-07p."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

import scan
from benchmarks.curve_references import BAZYKIN, CASES, Plane
from benchmarks.timing import Effort, empty_cache, table

_ROSSLER = Plane("rossler", {"a": (0.02, 0.35), "c": (1, 8)})
_EQUATIONS = """
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  double precision u(ndim), par(*), f(ndim), dfdu(*), dfdp(*)
  f = [-u(2) - u(3), u(1) + par(1)*u(2), 0.2d0 + u(3)*(u(1) - par(2))]
end
subroutine stpnt(ndim, u, par, t)
  double precision u(ndim), par(*), t
  par(1:2) = [0d0, 5d0]
  u = [0d0, -0.04d0, 0.04d0]
end
""" + "".join(f"subroutine {name}\nend\n" for name in ("bcnd", "icnd", "fopt", "pvls"))
# From the equilibrium to its Hopf point, along the cycle to its first flip, and along that both ways.
_SCRIPT = """
rest = run(e="model", NDIM=3, IPS=1, IRS=0, ILP=0, ICP=[1], NTST=60, NCOL=4, ISP=2, ISW=1, NMX=200,
           NPR=1000, DS=0.0005, DSMIN=1e-6, DSMAX=0.001, EPSL=1e-9, EPSU=1e-9, EPSS=1e-7, JAC=0,
           STOP=["HB1"])
cycle = run(rest("HB1"), IPS=2, ICP=[1, 11], DS=0.05, DSMAX=0.3, STOP=["PD1"])
start = run(cycle("PD1"), ICP=[1, 2, 11], ISW=2, STOP=[])
with open("points.txt", "w") as file:
    for step in (0.05, -0.05):
        branch = run(start, DS=step, DSMAX=0.2, UZSTOP={1: 0.35, 2: 8})[0]
        file.writelines("%r %r\\n" % (float(a), float(c)) for a, c in zip(branch["PAR(1)"], branch["PAR(2)"]))
"""
# Bazykin's model in logarithms. A cycle of a fixed, very long period stands for the homoclinic loop.
_BAZYKIN_EQUATIONS = """
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  double precision u(ndim), par(*), f(ndim), dfdu(*), dfdp(*), x, y
  x = exp(u(1))
  y = exp(u(2))
  f = [0.6d0 - 0.3d0*y/(1 + par(1)*x), 0.2d0*x/(1 + par(1)*x) - 0.4d0 - par(2)*y]
end
subroutine stpnt(ndim, u, par, t)
  double precision u(ndim), par(*), t
  par(1:2) = [0d0, 0.04d0]
  u = log([2.4d0, 2d0])
end
""" + "".join(f"subroutine {name}\nend\n" for name in ("bcnd", "icnd", "fopt", "pvls"))
_BAZYKIN_SCRIPT = """
rest = run(e="model", NDIM=2, IPS=1, IRS=0, ILP=0, ICP=[1], NTST=120, NCOL=4, ISP=2, ISW=1, NMX=2000,
           NPR=5000, DS=0.001, DSMIN=1e-7, DSMAX=0.01, EPSL=1e-9, EPSU=1e-9, EPSS=1e-7, JAC=0, STOP=["HB1"])
cycle = run(rest("HB1"), IPS=2, ICP=[1, 11], ISP=0, DS=0.01, DSMAX=5, STOP=[], UZSTOP={11: 200})
with open("points.txt", "w") as file:
    for step in (0.01, -0.01):
        branch = run(cycle("UZ1"), ICP=[1, 2], DS=step, DSMAX=0.2, NMX=300, UZSTOP={1: [0.05, 0.164]})[0]
        file.writelines("%r %r\\n" % (float(a), float(c)) for a, c in zip(branch["PAR(1)"], branch["PAR(2)"]))
"""


def curves(effort: Effort) -> None:
    """Prints the time and the errors of `regimescan curves` on each reference case."""
    note = (
        "`regimescan curves` in a new process, just after the scan. Errors are shares of the plane's width."
    )
    header = ["model", "CPU seconds", "curves", "explained", "largest error"]
    table("Bifurcation curves", note, header, _rows(16 if effort.quick else 32))


def _rows(size: int) -> Iterator[list[object]]:
    for plane, errors in CASES.values():
        with empty_cache(), tempfile.TemporaryDirectory() as folder:
            store, out = f"{folder}/scan.zarr", f"{folder}/curves.csv"
            options = [f"--axis={name}={text}" for name, text in plane.axes(size).items()]
            _command(
                "run",
                plane.model,
                *options,
                *(f"--{k}={v}" for k, v in plane.keywords.items()),
                "--out",
                store,
            )
            before = _cpu_seconds()
            summary = _command("curves", store, "--out", out)
            seconds = _cpu_seconds() - before
            found = pd.read_csv(out, keep_default_na=False)
        measured = "; ".join(f"{name} {error:.0e}" for name, error in errors(found))
        yield [
            plane.model,
            f"{seconds:.1f}",
            found["curve"].nunique(),
            re.findall(r"\d+ %", summary)[0],
            measured,
        ]


def _cpu_seconds() -> float:
    """Of the commands that have ended, and of the compilers that they ran. On Windows it is 0."""
    times = os.times()
    return times.children_user + times.children_system


def _command(*arguments: str) -> str:
    return subprocess.run(
        [sys.executable, "-m", "scan", *arguments], capture_output=True, text=True, check=True
    ).stdout


def against_auto(effort: Effort) -> None:
    """Prints the distances between our curves and those of AUTO-07p."""
    if not (shutil.which("auto-07p") and shutil.which("gfortran")):
        print("\nThe comparison with AUTO needs auto-07p and gfortran, as Debian has them.")
        return
    rows = [
        _compared(_ROSSLER, "flip", _EQUATIONS, _SCRIPT),
        _compared(BAZYKIN, "homoclinic", _BAZYKIN_EQUATIONS, _BAZYKIN_SCRIPT),
    ]
    note = "AUTO's points, from a spline through ours, as shares of the plane's width."
    table("Against AUTO-07p", note, ["model", "curve", "points", "largest distance"], rows)


def _compared(plane: Plane, kind: str, equations: str, script: str) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.f90").write_text(equations)
        Path(folder, "curve.auto").write_text(script)
        subprocess.run(
            ["auto-07p", "curve.auto"], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=True
        )
        theirs = plane.shares(dict(zip(plane.ends, np.loadtxt(Path(folder, "points.txt")).T, strict=True)))
    found = scan.curves(scan.run(plane.model, plane.axes(32)), max_period=1)
    ours = plane.shares(found[found["type"] == kind])
    spline, theirs = CubicSpline(*ours.T), theirs[(theirs[:, 0] >= ours[0, 0]) & (theirs[:, 0] <= 1)]
    distances = abs(spline(theirs[:, 0]) - theirs[:, 1]) / np.hypot(1, spline(theirs[:, 0], 1))
    return [plane.model, kind, len(theirs), f"{distances.max():.0e}"]
