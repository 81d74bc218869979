"""van Coller (1995), Figs. 5.6 and 5.4: where two alleles coexist, and from which starts."""

import numpy as np
from common import Example, curve

import scan

example = Example(__doc__, size=160)
n = example.size
plane, basins = example.panels(1, 2)

b22 = np.linspace(0.515, 0.535, n)
axes = {"b22": b22, "b12": np.linspace(0.902, 0.909, n)}
scan.plot(example.run("vancoller-genetics", axes, initial={"p": 0.82, "N": 1.8}), ax=plane)
curve(plane, b22, np.full_like(b22, 1.9 / 2.1))
curve(plane, b22, 1.9 * b22 / 1.1)

axes = {"p": np.linspace(0.002, 0.998, n), "N": np.linspace(0.05, 5, n)}
scan.plot(example.run("vancoller-genetics", axes, params={"b12": 0.906, "b22": 0.521}), "basin", ax=basins)
example.save()
