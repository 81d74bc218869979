"""van Coller (1995), Fig. 4.14: a ratio-dependent food chain, without and with small offsets."""

import numpy as np
from common import Example, marks

import scan

example = Example(__doc__, size=256, quick=4)
original, modified = example.panels(1, 2)

axes = {"gamma2": np.linspace(0.02, 2.5, example.size), "phi3": np.linspace(0.004, 0.4, example.size)}
scan.plot(example.run("vancoller-ratio", axes, tolerance=1e-5), ax=original)
marks(original, [0.4, 0.4, 0.435, 0.675], [0.0460, 0.0903, 0.05, 0.05])
scan.plot(example.run("vancoller-ratio-modified", axes, tolerance=1e-5), ax=modified)
marks(modified, [0.561, 1.022, 0.595, 1.498, 0.713, 2.394], [0.15, 0.15, 0.2, 0.2, 0.3, 0.3])
marks(modified, [0.4, 0.4, 0.423, 0.570], [0.0208, 0.0473, 0.05, 0.05])
example.save()
