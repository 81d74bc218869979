"""Abel (2025), Fig. 4.3: orbit diagrams along the consumer's death rate."""

import numpy as np
from common import Example

import scan

example = Example(__doc__, size=900)
mu = np.linspace(0.05, 2.6, example.size)

for ax, months in zip(example.panels(3, height=3.6), (3, 7, 12), strict=True):
    season = months / 12
    params = {
        "tau_f": 0,
        "tau_c": 0,
        "tau_hat_f": season,
        "tau_hat_c": season,
        "gamma_f": "mu/2",
        "gamma_c": "mu/2",
    }
    scan.plot(scan.orbit("abel-phenology", {"mu": mu}, params=params, workers=example.workers), "v", ax=ax)
    ax.set_ylabel("resource")
    ax.title.set_text(f"active for {months} months")
example.save()
