"""van Coller (1995), Fig. 4.14: a ratio-dependent food chain, without and with small offsets."""

import numpy as np
from common import Example, marks

import scan

example = Example(__doc__, size=256, quick=4)
original, modified, original_peaks, modified_peaks = example.panels(2, 2).flat

axes = {"gamma2": np.linspace(0.02, 2.5, example.size), "phi3": np.linspace(0.004, 0.4, example.size)}
# The modified model has a faint second peak, which the long steps of a loose tolerance pass over.
for model, tolerance, regimes, peaks in (
    ("vancoller-ratio", 1e-5, original, original_peaks),
    ("vancoller-ratio-modified", 1e-8, modified, modified_peaks),
):
    results = example.run(model, axes, tolerance=tolerance)
    scan.plot(results, ax=regimes)
    scan.plot(results, "peaks", ax=peaks)
marks(original, [0.4, 0.4, 0.435, 0.675], [0.0460, 0.0903, 0.05, 0.05])
marks(modified, [0.561, 1.022, 0.595, 1.498, 0.713, 2.394], [0.15, 0.15, 0.2, 0.2, 0.3, 0.3])
marks(modified, [0.4, 0.4, 0.423, 0.570], [0.0208, 0.0473, 0.05, 0.05])
example.save()
