"""The maxima in one period of a flow."""

import numpy as np
import pytest
from label_tools import model
from scipy.integrate import solve_ivp
from scipy.signal import find_peaks

import scan


@pytest.mark.parametrize("options", [{}, {"step": 0.02}])
def test_the_spikes_of_a_burst_are_counted(options):
    def rates(_, state, drive):
        x, y, z = state
        return y + 3 * x * x - x**3 - z + drive, 1 - 5 * x * x - y, 0.006 * (4 * (x + 1.6) - z)

    # Hindmarsh and Rose (1984)
    equations = {"x": "y + 3*x^2 - x^3 - z + I", "y": "1 - 5*x^2 - y", "z": "0.006*(4*(x + 1.6) - z)"}
    drives = [1.8, 2.3, 2.8]
    results = scan.run(
        model("flow", {"I": 2}, {"x": -1, "y": -5, "z": 2}, equations), {"I": drives}, **options
    )
    for drive, time, peaks in zip(drives, results["cycle_time"].values, results["peaks"].values, strict=True):
        times = np.linspace(1500, 1500 + 4 * time, 40_000)
        x = solve_ivp(rates, (0, times[-1]), [-1, -5, 2], "LSODA", times, args=(drive,), rtol=1e-9).y[0]
        assert peaks == round(len(find_peaks(x, prominence=1e-3)[0]) / 4) > 1


def test_an_axis_called_peaks_keeps_its_name():
    results = scan.run(
        model("flow", {"peaks": 1}, {"x": 0}, {"x": "peaks - x"}), {"peaks": [2, 3]}, backend="numpy"
    )
    assert results["mean_x"].values == pytest.approx(results["peaks"].values)
