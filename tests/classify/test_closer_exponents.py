"""`lyapunov_error=` measures chaos for as long as it takes."""

import numpy as np
import pytest
from label_tools import model, regimes

import scan


@pytest.mark.parametrize(
    ("name", "options", "known", "error"),
    [
        ("henon", {}, 0.41922, 3e-4),  # Sprott (2003)
        ("henon", {"backend": "numpy"}, 0.41922, 4e-3),
        ("lorenz", {}, 0.9056, 3e-3),
        ("lorenz", {"tolerance": 1e-6}, 0.9056, 3e-3),
        ("mackey-glass", {"params": {"tau": 17}}, 0.0052, 1e-4),  # Farmer (1982), in base e
    ],
)
def test_a_known_exponent_is_met_within_the_error_that_was_asked_for(name, options, known, error):
    found = scan.run(name, lyapunov_error=error, **options)
    assert regimes(found) == ["chaos"]
    assert float(found["lyapunov"]) == pytest.approx(known, abs=4 * error)
    assert float(found["lyapunov_error"]) < 1.5 * error


def test_a_scan_is_built_on_and_keeps_its_labels(tmp_path):
    axes = {"a": "1:1.4:9"}
    first = scan.run("henon", axes, out=tmp_path / "first.zarr").load()
    closer = scan.run(tmp_path / "first.zarr", lyapunov_error=1e-3, out=tmp_path / "closer.zarr").load()
    chaos = (first["regime"] == 5).values
    assert regimes(closer) == regimes(first) and closer.attrs["lyapunov_error"] == 1e-3
    assert np.median(closer["lyapunov_error"][chaos]) <= 1e-3 < np.median(first["lyapunov_error"][chaos])
    np.testing.assert_array_equal(
        closer["lyapunov"], scan.run("henon", axes, lyapunov_error=1e-3)["lyapunov"]
    )


def test_chaos_that_ends_while_it_is_measured_loses_its_label():
    equations = {"x": "(4 if year < 30000 else 2.5)*r*x*(1 - x)", "year": "year + 1"}
    ending = model("map", {"r": 0.99}, {"x": 0.3, "year": 0}, equations)
    assert regimes(scan.run(ending)) == ["chaos"]
    with pytest.warns(UserWarning, match="unresolved"):
        assert regimes(scan.run(ending, lyapunov_error=1e-4)) == ["unresolved"]


def test_an_error_that_is_no_positive_number_is_refused():
    with pytest.raises(scan.InputError, match="lyapunov_error must be a number above zero"):
        scan.run("henon", lyapunov_error=0)
