"""Abel (2025), Fig. 4.1: a shorter active season widens the band of equilibrium."""

import numpy as np
from common import Example, curve, marks

import scan

example = Example(__doc__, size=160)
mu, alpha = np.linspace(0.05, 3, example.size), np.linspace(0.2, 100, example.size)
rho = 20
# Where the equilibrium first loses stability, at mu = 0.1, 0.5, 1, 2 and 2.5.
onsets = {
    3: [9.143, 14.68, 24.55, 61.61, 95.31],
    7: [4.183, 7.990, 15.39, 48.03, 57.58],
    12: [2.714, 6.747, 8.969, 22.25, 36.67],
}

for ax, (months, onset) in zip(example.panels(3, height=3.4), onsets.items(), strict=True):
    season = months / 12
    params = {
        "tau_f": 0,
        "tau_c": 0,
        "tau_hat_f": season,
        "tau_hat_c": season,
        "gamma_f": "mu/2",
        "gamma_c": "mu/2",
    }
    scan.plot(example.run("abel-phenology", {"mu": mu, "alpha": alpha}, params=params), ax=ax)
    ax.title.set_text(f"active for {months} months")
    winter = mu / 2 * (1 - season)
    curve(ax, mu, rho * np.expm1(mu * season + winter) / (rho * season - winter))
    marks(ax, [0.1, 0.5, 1, 2, 2.5], onset)
example.save()
