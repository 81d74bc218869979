"""van Coller (1995), Fig. 7.6: spruce budworm outbreaks, and the states that coexist with them."""

import numpy as np
from common import Example, curve, marks

import scan

example = Example(__doc__, size=160)
outbreaks, endemic = example.panels(1, 2)

axes = {"d_SL": np.linspace(0.005, 1, example.size), "A_thr": np.linspace(0.1, 20, example.size)}
scan.plot(example.run("vancoller-budworm", axes), ax=outbreaks)
survival = 0.425 * (1 - 0.4)
eggs = 0.46 * (166 * (34.1 - 3.4) ** (1 / 3) - 329)
curve(outbreaks, [1 / (survival * (0.473 + 0.826 * survival) * eggs)] * 2, [0, 20])
marks(outbreaks, [0.278, 0.2], [5, 10.4])

coarser = {name: values[::2] for name, values in axes.items()}
scan.plot(example.run("vancoller-budworm", coarser, starts=8), "attractors", ax=endemic)
marks(endemic, [0.679, 0.45, 0.45], [5, 1.96, 5.9])  # where the equilibrium loses stability
example.save()
