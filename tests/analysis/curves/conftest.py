from functools import cache

import matplotlib
import pytest

import scan
from benchmarks.curve_references import SCHOUTEN

matplotlib.use("agg")


@cache
def _schouten():
    ds = scan.run(SCHOUTEN.model, SCHOUTEN.axes(32))
    return ds, scan.curves(ds, max_period=4)


@pytest.fixture
def schouten():
    """The scan, and its curves."""
    return _schouten()
