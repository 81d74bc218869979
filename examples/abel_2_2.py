"""Abel (2025), Fig. 2.2: the pulsed consumer of Pachepsky, Nisbet and Murdoch."""

import numpy as np
from common import Example, curve, marks

import scan

example = Example(__doc__, size=320)
ax = example.panels()

mu = np.linspace(0.02, 2, example.size)
scan.plot(example.run("abel-pachepsky", {"mu": mu, "alpha": np.linspace(0.05, 25, example.size)}), ax=ax)
curve(ax, mu, np.expm1(mu))
marks(ax, [0.1, 0.5, 0.765, 1, 2], [2.714, 6.747, 10.94, 8.969, 22.25])
example.save()
