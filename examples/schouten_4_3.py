"""Schouten (2018), Fig. 4.3, with a closer look at the Arnold tongues."""

import numpy as np
from common import Example, marks

import scan

example = Example(__doc__, size=480)
n = example.size
whole, zoom = example.panels(1, 2, height=4.8)

axes = {"delta": np.linspace(0.05, 1, n), "theta": np.linspace(0.1, 30, n)}
ds = example.run("schouten-discrete-death", axes)
scan.plot(ds, ax=whole, curves=scan.curves(ds, max_period=1))
delta, q, survival = np.array([0.08, 0.12, 0.2, 0.4, 0.6, 0.8]), 0.01, 0.5
marks(whole, delta, (1 - survival) / ((delta - q) * survival**2 * np.exp(delta - q)))
marks(whole, [0.3, 0.4, 0.5, 0.6, 0.8, 1], [27.207, 20.172, 16.023, 13.292, 9.929, 7.949])

# The tongues lie in a narrow band along a hyperbola. Scanning delta*theta straightens it.
axes = {"delta": np.linspace(0.17, 0.9, n), "product": np.linspace(7.8, 11.6, n)}
ds = example.run("schouten-discrete-death", axes, params={"theta": "product/delta"})
scan.plot(ds, ax=zoom, curves=scan.curves(ds, max_period=4))
marks(zoom, [0.2140, 0.6895], [0.2140 * 38.80, 0.6895 * 11.537])  # the roots of the 2:9 and 1:4 tongues
zoom.set_ylabel("delta * theta")
example.save()
