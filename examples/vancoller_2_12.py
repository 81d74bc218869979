"""van Coller (1995), Figs. 2.12 and 2.10: Bazykin's model with predators that crowd each other."""

import numpy as np
from common import Example, marks

import scan

example = Example(__doc__, size=128)
plane, cut = example.panels(1, 2, height=4.8)

alpha = np.linspace(0.005, 0.3, example.size)
ds = example.run("vancoller-bazykin-predator", {"alpha": alpha, "mu": np.linspace(0.005, 0.12, example.size)})
scan.plot(ds, None, ax=plane, curves=scan.curves(ds))
marks(plane, [0.0324, 0.0640, 0.0977, 0.2683, 0.2101, 0.1755], [0.02, 0.04, 0.06] * 2)

branches = scan.orbit(
    "vancoller-bazykin-predator",
    {"alpha": alpha},
    params={"mu": 0.06},
    branches=True,
    workers=example.workers,
)
scan.plot(branches, "x", ax=cut, log=True)
example.save()
