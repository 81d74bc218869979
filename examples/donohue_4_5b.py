"""Donohue's thesis, Fig. 4.5b: a specialist predator that meets adults and newborns."""

import numpy as np
from common import Example, marks

import scan

example = Example(__doc__, size=256, quick=5)
ax = example.panels(height=4.8)

axes = {"e1": np.geomspace(0.0005, 1, example.size), "eB": np.geomspace(0.01, 0.5, example.size)}
ds = example.run("donohue-specialist", axes, tolerance=1e-4)
scan.plot(ds, ax=ax, curves=scan.curves(ds, max_period=1))
marks(ax, [0.001, 0.002, 0.004, 0.006, 0.008, 0.01], [0.1144, 0.0768, 0.0470, 0.0319, 0.0214, 0.0129])
e1 = [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1]
marks(ax, e1, [0.2262, 0.1739, 0.1368, 0.1007, 0.0558, 0.0318, 0.0231, 0.0205, 0.0205])
example.save()
