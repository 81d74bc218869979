"""van Coller (1995), Fig. 2.6: Bazykin's predator, and prey that crowd each other."""

import numpy as np
from common import Example, curve

import scan

example = Example(__doc__, size=256)
regimes, times = example.panels(1, 2)

alpha = np.linspace(0, 0.6, example.size)
ds = example.run("vancoller-bazykin-prey", {"eps": np.linspace(0.005, 0.35, example.size), "alpha": alpha})
scan.plot(ds, ax=regimes)
scan.plot(ds, "cycle_time", ax=times, log=True)
a, c, d = 0.6, 0.4, 0.2
for ax in (regimes, times):
    curve(ax, a * (d / c - alpha), alpha)
    curve(ax, a * alpha * (d - c * alpha) / (d + c * alpha), alpha)
example.save()
