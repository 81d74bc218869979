"""van Coller (1995), Fig. 2.6: Bazykin's predator, and prey that crowd each other."""

import numpy as np
from common import Example, marks

import scan

example = Example(__doc__, size=256)
regimes, times = example.panels(1, 2, height=4.8)

alpha = np.linspace(0, 0.6, example.size)
ds = example.run("vancoller-bazykin-prey", {"eps": np.linspace(0.005, 0.35, example.size), "alpha": alpha})
curves = scan.curves(ds)
scan.plot(ds, ax=regimes, curves=curves)
scan.plot(ds, "cycle_time", ax=times, log=True, curves=curves)
a, c, d, alpha = 0.6, 0.4, 0.2, np.linspace(0.05, 0.45, 9)
marks(regimes, a * (d / c - alpha), alpha)
marks(regimes, a * alpha * (d - c * alpha) / (d + c * alpha), alpha)
example.save()
