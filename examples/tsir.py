"""A TSIR epidemic with 26 made-up contact rates: the birth rate against the strength of the school year."""

import numpy as np
from common import Example

import scan

example = Example(__doc__, size=256)
ax = example.panels(height=4.8)

axes = {"births": np.linspace(0.004, 0.04, example.size), "amplitude": np.linspace(0.01, 0.9, example.size)}
scan.plot(example.run("tsir", axes, params={"alpha": 0.99}), ax=ax)
example.save()
