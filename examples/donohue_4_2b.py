"""Donohue's thesis, Figs. 4.2b and 4.2a: the wedge in which a generalist predator allows two equilibria."""

import numpy as np
from common import Example, marks

import scan

example = Example(__doc__, size=256)
plane, cut = example.panels(1, 2, height=4.8)

P = np.linspace(0, 1, example.size)
ds = example.run(
    "donohue-generalist", {"P": P, "c2": np.linspace(0, 0.015, example.size)}, starts=8, tolerance=1e-5
)
scan.plot(ds, "attractors", ax=plane, curves=scan.curves(ds))
c2 = [0, 0.001, 0.002, 0.004, 0.005, 0.006, 0.008, 0.01, 0.01204]
marks(plane, [0.1294, 0.1210, 0.1127, 0.0963, 0.0880, 0.0796, 0.0620, 0.0432, 0.0224], c2)
marks(plane, [0.8299, 0.6995, 0.5813, 0.3831, 0.3025, 0.2336, 0.1275, 0.0588, 0.0224], c2)

along = {"P": np.linspace(0.01, 1, example.size)}
branches = scan.orbit(
    "donohue-generalist", along, starts=3, branches=True, tolerance=1e-5, workers=example.workers
)
scan.plot(branches, "Mbar", ax=cut, log=True)
example.save()
