"""Gourley and Liu's age-structured migration: departure rate against birth rate."""

import numpy as np
from common import Example, marks
from scipy.special import exprel, wrightomega

import scan

example = Example(__doc__, size=80)
ax = example.panels(height=4.8)

axes = {"D": np.linspace(0.001, 0.15, example.size), "r": np.geomspace(0.001, 100, example.size)}
ds = example.run("gourley-liu-migration", axes)
scan.plot(ds, ax=ax, curves=scan.curves(ds))

# The birth rate at which R0 = 1.
D = np.array([0.01, 0.03, 0.05, 0.1, 0.14])
tau, G, mu_ba, mu_bj, mu_fa, mu_fj = 365, 270, 0.0005, 0.0015, 0.002, 0.004
W = wrightomega(np.log(D * G) + (mu_bj + D - mu_fj) * G)
p = W / G - mu_bj - D
recruits = np.exp(p * tau) / (1 + W) * (1 + W * exprel((p + mu_fj - mu_fa) * G))
marks(ax, D, (mu_ba - D * np.expm1(-mu_fa * G)) / recruits)
marks(ax, [0.001, 0.01, 0.05, 0.1, 0.15], [2.424, 1.412, 5.540, 10.87, 16.21])
example.save()
