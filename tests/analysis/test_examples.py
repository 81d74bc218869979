"""Every example runs at its quick size, on the public API alone, and is in the gallery."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted(path for path in (ROOT / "examples").glob("*.py") if path.stem != "common")


@pytest.mark.filterwarnings("error:::scan._run.request.slips", "error:::scan._run.request.axes")
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_example_draws_its_picture(script, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", "--out", str(tmp_path / "picture.png")])
    runpy.run_path(str(script), run_name="__main__")
    red, _, blue, _ = np.moveaxis(imread(tmp_path / "picture.png"), -1, 0)
    assert np.mean(red != blue) > 0.005  # colour: more than bare axes


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_example_is_public_and_shown(script):
    assert not re.search(r"scan\._|from scan|gpu_kernels|fallback_cpu", script.read_text())
    gallery = (ROOT / "docs" / "gallery.md").read_text()
    assert f"(images/{script.stem}.png)" in gallery
    assert (ROOT / "docs" / "images" / f"{script.stem}.png").is_file()


def test_the_pictures_stay_small():
    assert sum(path.stat().st_size for path in (ROOT / "docs" / "images").iterdir()) < 5e6
