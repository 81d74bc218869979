"""Donohue's thesis, chapter 5: the specialist predator of Fig. 4.5b, with migration as a PDE."""

import numpy as np
from common import Example, marks

import scan

example = Example(__doc__, size=96, quick=3)
ax = example.panels()

rates = np.geomspace(0.005, 0.09, example.size)
# Four cells a habitat and daily steps cost an eighth of the defaults, and move the boundaries by about 3 %.
scan.plot(example.run("donohue-pde-predation", {"ea": rates, "eb": rates}, params={"N": 4}, step=1), ax=ax)
marks(ax, [0.00941, 0.0558], [0.00941, 0.0558])
example.save()
