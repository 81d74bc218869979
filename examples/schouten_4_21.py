"""Schouten (2018), Fig. 4.21: adults that turn to a second resource."""

import numpy as np
from common import Example, curve, marks

import scan

example = Example(__doc__, size=320)
ax = example.panels()

eta = np.linspace(0, 1, example.size)
scan.plot(
    example.run("schouten-niche-shift", {"theta": np.linspace(0.1, 25, example.size), "eta": eta}), ax=ax
)
delta1, delta2, q, survival = 0.5, 0.5, 0.01, 0.5
intake = eta * delta1 + (1 - eta) * delta2 - q
curve(ax, (1 - survival) / (intake * survival**2 * np.exp(delta1 - q)), eta)
marks(ax, [10.438, 12.781, 16.530, 17.746, 16.761, 16.023], [0, 0.25, 0.5, 0.7, 0.9, 1])
example.save()
