"""Donohue's thesis, Fig. 3.8a: migrants whose food peaks earlier, and who breed earlier in answer."""

import numpy as np
from common import Example, marks

import scan

example = Example(__doc__, size=256)
ax = example.panels()

days = np.linspace(0, 10, example.size)
ds = example.run("donohue-switching", {"delta_F": days, "delta_r": days})
scan.plot(ds, "mean_peak", ax=ax)
contours = ax.contour(
    days, days, ds.mean_peak.T, levels=np.arange(10, 80, 10), colors="white", linewidths=0.6
)
ax.clabel(contours, fontsize="small")
ax.pcolormesh(days, days, ds.extinct.where(ds.extinct).T, cmap="Greys", vmin=0, vmax=4)
ax.text(9.3, 0.6, "extinct", ha="center")
marks(ax, np.array([0, 1, 2, 2.619]) + 7.381, [0, 1, 2, 2.619])
example.save()
