"""Abel (2025), Fig. 5.2: a consumer that wakes before or after its resource."""

import numpy as np
from common import Example, curve, marks

import scan

example = Example(__doc__, size=200)
ax = example.panels()

lag = np.linspace(-5, 4, example.size)  # in months; the resource emerges in month 5
axes = {"lag": lag, "alpha": np.linspace(0.3, 130, example.size)}
scan.plot(example.run("abel-phenology", axes, params={"tau_c": "(5 + lag)/12"}), ax=ax)
ax.set_xlabel("the consumer's lag (months)")

rho, mu, gamma, tau_f, tau_c, tau_hat = 20, 1.55, 0.775, 5 / 12, (5 + lag) / 12, 10 / 12
emerging = np.expm1(rho * (tau_hat - tau_f) - gamma * (1 - tau_hat + tau_f)) / np.expm1(
    rho * (tau_hat - tau_f)
)
met = emerging / (emerging + (1 - emerging) * np.exp(-rho * np.maximum(tau_c - tau_f, 0)))
deaths = mu * (tau_hat - tau_c) + gamma * (1 - tau_hat + tau_c)
overlap = tau_hat - np.maximum(tau_f, tau_c)
curve(ax, lag, rho * np.expm1(deaths) / np.log1p(met * np.expm1(rho * overlap)))
marks(ax, [-5, -3, -1, 0, 1, 2, 4], [44.68, 38.64, 33.33, 30.92, 32.33, 41.55, 125.4])
example.save()
