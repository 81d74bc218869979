"""An insect whose development follows made-up monthly temperatures: degree-days against fecundity."""

import numpy as np
from common import Example

import scan

example = Example(__doc__, size=56, quick=4)
ax = example.panels(height=4.8)

axes = {"degree_days": np.linspace(200, 2000, example.size), "eggs": np.geomspace(0.01, 3, example.size)}
scan.plot(example.run("insect-phenology", axes), ax=ax)
example.save()
