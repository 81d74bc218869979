"""van Coller (1995), Fig. 6.14: period doubling and collapse under a steep, humped fitness."""

import numpy as np
from common import Example, marks

import scan

example = Example(__doc__, size=400)
regimes, exponents = example.panels(1, 2)

axes = {"k11": np.linspace(3, 8, example.size), "r11": np.linspace(0.1, 0.3, example.size)}
ds = example.run("vancoller-climax-steep", axes)
scan.plot(ds, ax=regimes)
marks(regimes, [4.2255, 5.3575, 5], [0.2, 0.2, 0.1797])
scan.plot(ds, "lyapunov", ax=exponents)
example.save()
