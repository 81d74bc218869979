"""What the examples share: their command line, and the look of their figures."""

import argparse
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.patheffects import withStroke

import scan


class Example:
    def __init__(self, description, size, quick=8):
        self.name = Path(sys.argv[0]).stem
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--size", type=int, default=size, help=f"points along an axis (default {size})")
        parser.add_argument("--quick", dest="size", action="store_const", const=quick, help=f"--size {quick}")
        parser.add_argument("--out", default=f"{self.name}.png", help="the picture: .png, .svg or .pdf")
        parser.add_argument(
            "--stores", type=Path, help="a folder in which to keep the scans, and resume them"
        )
        parser.add_argument("--workers", type=int, help="threads (default: all cores)")
        self.options = parser.parse_args()
        self.size, self.workers = self.options.size, self.options.workers
        self.scans = 0

    def run(self, model, axes, **keywords):
        """`scan.run`, in memory unless --stores is given."""
        self.scans += 1
        folder = self.options.stores
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        out = folder and folder / f"{self.name}-{self.size}-{self.scans}.zarr"
        return scan.run(model, axes, out=out, workers=self.workers, **keywords)

    def panels(self, rows=1, columns=1, height=4.2):
        self.figure, panels = plt.subplots(
            rows, columns, figsize=(6.6 * columns, height * rows), layout="constrained"
        )
        return panels

    def save(self):
        self.figure.savefig(self.options.out, dpi=130)
        plt.close(self.figure)


def curve(ax, across, up):
    """Lay a closed-form boundary over a map."""
    rim = [withStroke(linewidth=2.4, foreground="white")]
    ax.plot(across, up, "k--", linewidth=1, path_effects=rim, scalex=False, scaley=False)


def marks(ax, across, up):
    """Mark bifurcation points that were computed without regimescan."""
    style = {"color": "white", "markeredgecolor": "black", "markersize": 4, "zorder": 2.5}
    ax.plot(across, up, "o", scalex=False, scaley=False, **style)
