"""van Coller (1995), Figs. 3.13 and 3.14: culling hyrax and lynx on a sheep farm."""

import numpy as np
from common import Example, curve, marks

import scan

example = Example(__doc__, size=256, quick=5)
regimes, revenue = example.panels(1, 2)

hcn = np.linspace(0, 0.7, example.size)
ds = example.run("vancoller-sheep-limited", {"hcn": hcn, "lcn": np.linspace(0, 0.6, example.size)})
scan.plot(ds, "extinct", ax=regimes)
curve(regimes, hcn, np.full_like(hcn, 0.75 * 0.7 / 1.05 - 0.13))
marks(regimes, [0, 0.1, 0.2, 0.35], [0.0637, 0.0434, 0.0247, 0.0015])
scan.plot(ds, "mean_tr", ax=revenue, limits=(3, 4))
example.save()
