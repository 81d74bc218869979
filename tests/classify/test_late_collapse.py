"""Populations that die when a chaotic transient ends."""

from pathlib import Path

import numpy as np
from label_tools import extinct, model, regimes

import scan

MODELS = Path(__file__).parents[1] / "data" / "models"


def test_a_predator_that_collapses_late_is_extinct():
    # Beyond the crisis near K = 1 (McCann and Yodzis 1994), every chaotic transient ends without it.
    results = scan.run(MODELS / "food-chain-crisis.toml", {"K": np.linspace(1.002, 1.02, 200)})
    assert set(regimes(results)) == {"extinction"}
    assert extinct(results.isel(K=0)) == {"predator"} and len(set(results["extinct"].values)) == 1


def test_a_rider_on_a_chaotic_transient_dies_with_it():
    # The logistic map at r escapes from [0, 1] into a hole where x stays 2; y is a chaotic bystander.
    steps = {
        "x": "2 if x > 1 else r*x*(1 - x)",
        "y": "3.9*y*(1 - y)",
        "n": "n*exp(0.5 - n - (0.52 if x > 1 else 0))",
    }
    rider = model("map", {"r": 4}, {"x": 0.3, "y": 0.3, "n": 0.5}, steps, populations={"n": "n"})
    growth = 4 + np.geomspace(1e-7, 1e-5, 400)
    results = scan.run(rider, {"r": growth})
    escaped = results["max_x"].values > 1
    assert 100 < escaped.sum() < 400
    assert (results["extinct"].values[escaped & (results["min_n"].values < 1e-3)] == 1).all()
