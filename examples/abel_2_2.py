"""Abel (2025), Fig. 2.2: the pulsed consumer of Pachepsky, Nisbet and Murdoch."""

import numpy as np
from common import Example, marks

import scan

example = Example(__doc__, size=320)
ax = example.panels(height=4.8)

axes = {"mu": np.linspace(0.02, 2, example.size), "alpha": np.linspace(0.05, 25, example.size)}
ds = example.run("abel-pachepsky", axes)
scan.plot(ds, ax=ax, curves=scan.curves(ds, max_period=1))
mu = np.array([0.5, 1, 1.5, 1.9])
marks(ax, mu, np.expm1(mu))
marks(ax, [0.1, 0.5, 0.765, 1, 2], [2.714, 6.747, 10.94, 8.969, 22.25])
example.save()
