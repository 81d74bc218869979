"""Shared by the tests of scans and stores."""

import contextlib
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from scan._cli.app import invoke

# Ricker's map over its growth rate and a second axis that scales it.
SMALL = ["ricker", "--axis", "a=1.1:2.4:14", "--axis", "b=0.9:1.05:300", "--set", "r=a*b", "--backend=native"]
SMALL_KEYWORDS = {
    "backend": "native",
    "axes": {"a": "1.1:2.4:14", "b": "0.9:1.05:300"},
    "params": {"r": "a*b"},
}


def cli(capsys, *arguments):
    """Exit code, stdout and stderr of a command, run in this process."""
    capsys.readouterr()
    code = invoke([str(argument) for argument in arguments])
    return code, *capsys.readouterr()


@contextlib.contextmanager
def started(*arguments, module="scan", **options):
    process = subprocess.Popen(
        [sys.executable, "-m", module, *map(str, arguments)],
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options},
    )
    with process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, process=None):
    deadline = time.monotonic() + 120
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def marks(store):
    """The chunks that mark tiles as done."""
    return sorted(Path(store).glob("regime/c*"))


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def identities(paths):
    """Changes if a file is written again, even with the same bytes."""
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in paths}


def assert_same_bits(one, other):
    assert set(one.variables) == set(other.variables)
    for name in one.variables:
        assert (one[name].dims, one[name].dtype) == (other[name].dims, other[name].dtype), name
        assert np.asarray(one[name]).tobytes() == np.asarray(other[name]).tobytes(), name
