"""Reads the options on `@` lines. Few of them bear on the dynamics, and the others are ignored."""

import math
import re
from dataclasses import dataclass, field

from scan._errors import InputError
from scan._model.text import quoted
from scan._model.xppaut.lines import Line
from scan._model.xppaut.remarks import Remarks

# XPPAUT knows an option by its beginning, so that `meth` and `method` are one.
_DYNAMIC = ("meth", "t0", "dt", "tor_per", "fold", "delay", "dll_")
_HARMLESS = (
    *("xp", "yp", "zp", "xlo", "xhi", "ylo", "yhi", "xmin", "xmax", "ymin", "ymax", "zmin", "zmax", "axes"),
    *("nplot", "phi", "theta", "lt", "back", "small", "big", "smc", "umc", "xnc", "ync", "color", "fore"),
    *("dwcolor", "mwcolor", "grads", "height", "width", "runnow", "but", "bell", "ps_", "plotfmt", "nmesh"),
    *("output", "logfile", "quiet", "tutorial", "simplot", "multiwin", "dfgrid", "dfdraw", "ncdraw", "sec"),
    *("uec", "spc", "upc", "maxstor", "total", "trans", "njmp", "nout", "bound", "seed", "stoch", "range"),
    *("poi", "post", "hist", "spec", "slo", "shi", "s1", "s2", "s3", "dtmin", "dtmax", "tol", "atol", "band"),
    *("vmaxpts", "jac_eps", "newt_", "auto", "ntst", "nmax", "npr", "ncol", "ds", "eps", "parm", "normm"),
)
_SOLVERS = "emragvbqsc582y"  # the first letters of its methods for differential equations


@dataclass
class Options:
    """The options that bear on the dynamics."""

    is_map: bool = False
    euler_line: int = 0  # the line that asks for Euler's method, or 0
    start_time: float = 0
    negative_dt_line: int = 0  # the line that sets a negative dt, or 0
    max_delay: float = 0
    torus_period: float = 2 * math.pi
    folded: dict[str, int] = field(default_factory=dict)  # each state that is an angle -> its line

    def read(self, line: Line, remarks: Remarks) -> None:
        """Take the options from one `@` line."""
        settings = re.sub(r" ?= ?", "=", " ".join(line.text[1:].split()))
        as_xppaut_splits = set(line.text.replace(",", " ").split())
        for setting in settings.replace(",", " ").split():
            key, _, value = setting.partition("=")
            if key.lower().startswith(_HARMLESS):
                continue
            if not key.lower().startswith(_DYNAMIC):
                remarks.warn(line.number, f"the option {quoted(key)} is unknown, and is left out")
                continue
            if key.lower() != "dt" and setting not in as_xppaut_splits:
                remarks.warn(line.number, f"{quoted(setting)} is read; XPPAUT misses it, for its spacing")
            self._take(key.lower(), value, line.number)
        if re.search(rf"\b(?:{'|'.join(_DYNAMIC)})\w{{0,9}}=", line.comment, re.IGNORECASE):
            remarks.warn(line.number, "what follows the # is a comment; XPPAUT reads the options in it")

    def _take(self, key: str, value: str, line: int) -> None:
        if key.startswith("dll_"):
            raise InputError(
                f"{quoted(key)} calls a compiled library, which is never run; write out its equations"
            )
        if key.startswith("meth"):
            method = value.lower()
            self.is_map = bool(method) and ("discrete".startswith(method) or method.startswith("dis"))
            if not self.is_map and (not method or method[0] not in _SOLVERS):
                raise InputError(
                    f"unknown method {quoted(value)}, with which XPPAUT would run the file as a map; "
                    "write meth=discrete for a map, and no method otherwise"
                )
            self.euler_line = line if method.startswith("e") else 0
        elif key.startswith("fold"):
            self.folded[value] = line
        elif key.startswith("t0"):
            self.start_time = _number(key, value)
        elif key.startswith("dt"):
            self.negative_dt_line = line if value.startswith("-") else 0
        elif key.startswith("delay"):
            self.max_delay = max(_number(key, value), 0)
        else:
            self.torus_period = _number(key, value)


def _number(key: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"the option {quoted(key)} needs a plain number, not {quoted(text)}")
    return value
