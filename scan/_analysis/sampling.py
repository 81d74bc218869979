"""A stratified sample of a scan, and what can be inferred from it about the whole.

A stratum is a regime, either on a boundary or away from one. Boundaries and rare regimes get more
than their share of the sample, and each sampled point is weighted by how many it stands for.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from scan._classify.attractors.basins import slabs
from scan._classify.outcomes import Regime
from scan._errors import InputError

_POINTS_AT_ONCE = 2**22
_BOUNDARY_SHARE = 0.6
_FEWEST = 2  # from any stratum
_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Sample:
    indices: NDArray[np.int64]  # in C order
    labels: dict[str, NDArray[Any]]  # as stored
    stratum: NDArray[np.intp]  # twice the regime, plus one on a boundary
    sizes: NDArray[np.int64]  # of the strata, in the whole scan

    @property
    def boundary(self) -> NDArray[np.bool_]:
        return np.asarray(self.stratum % 2 == 1)

    @property
    def computed(self) -> int:
        return int(self.sizes[2 * (Regime.PENDING + 1) :].sum())

    @property
    def weights(self) -> NDArray[np.float64]:
        """The share of the computed points that each sampled one stands for."""
        return np.asarray(self.sizes[self.stratum] / np.bincount(self.stratum)[self.stratum] / self.computed)

    def share(self, hit: NDArray[np.bool_]) -> float:
        return float(self.weights[hit].sum())

    def interval(self, hit: NDArray[np.bool_]) -> tuple[float, float]:
        """A 95 % interval for `share`.

        Each stratum gets a Clopper-Pearson interval, which has a width even if it holds no hit, shrunk
        as the stratum is used up. Their distances from the estimate add in quadrature, as errors do.
        """
        from scipy.special import betaincinv

        tail = (1 - _CONFIDENCE) / 2
        below = above = 0.0
        for stratum in np.unique(self.stratum):
            hits, drawn = int(hit[self.stratum == stratum].sum()), int((self.stratum == stratum).sum())
            size = self.sizes[stratum]
            low = betaincinv(hits, drawn - hits + 1, tail) if hits else 0
            high = betaincinv(hits + 1, drawn - hits, 1 - tail) if hits < drawn else 1
            scale = (size / self.computed) ** 2 * (size - drawn) / max(size - 1, 1)
            below += scale * (hits / drawn - low) ** 2
            above += scale * (high - hits / drawn) ** 2
        share = self.share(hit)
        return max(share - math.sqrt(below), 0.0), min(share + math.sqrt(above), 1.0)


def draw_sample(ds: xr.Dataset, names: list[str], count: int, seed: int, *, grid: bool) -> Sample:
    """About `count` points, from one pass over the labels `names`. Pending and invalid ones are left out."""
    random = np.random.default_rng(seed)
    sizes = np.zeros(2 * len(Regime), np.int64)
    # Every point draws a lot. The lowest lots of a stratum are a simple random sample of it.
    kept: dict[int, dict[str, NDArray[Any]]] = {}
    first = 0
    for region in slabs(ds["regime"].shape, _POINTS_AT_ONCE):
        labels = {name: np.asarray(ds[name].variable[region].values) for name in names}
        if labels["regime"].max() >= len(Regime):
            raise InputError(f"the scan holds an unknown regime, {labels['regime'].max()}")
        strata = (2 * labels["regime"].astype(np.uint8) + (_on_boundary(labels) if grid else False)).ravel()
        found = np.bincount(strata, minlength=len(sizes))
        sizes += found
        for stratum in np.flatnonzero(found).tolist():
            if stratum // 2 in (Regime.PENDING, Regime.INVALID):
                continue
            members = np.flatnonzero(strata == stratum)
            lots = random.random(len(members))
            lowest = np.argpartition(lots, min(count, len(lots) - 1))[:count]
            members = members[lowest]
            new: dict[str, NDArray[Any]] = {
                "lot": lots[lowest],
                "index": first + members,
                "stratum": strata[members],
            }
            new |= {name: values.ravel()[members] for name, values in labels.items()}
            both = (
                {key: np.concatenate([kept[stratum][key], new[key]]) for key in new}
                if stratum in kept
                else new
            )
            order = np.argsort(both["lot"])[:count]
            kept[stratum] = {key: values[order] for key, values in both.items()}
        first += len(strata)
    if not kept:
        raise InputError("nothing to audit: every point of this scan is pending or invalid")
    quotas = _allocate({stratum: int(sizes[stratum]) for stratum in sorted(kept)}, count)
    chosen = {
        key: np.concatenate([kept[s][key][:n] for s, n in quotas.items()])
        for key in ("index", "stratum", *names)
    }
    order = np.argsort(chosen["index"])
    labels = {name: chosen[name][order] for name in names}
    return Sample(chosen["index"][order], labels, chosen["stratum"][order].astype(np.intp), sizes)


def _on_boundary(labels: dict[str, NDArray[Any]]) -> NDArray[np.bool_]:
    """Where a computed neighbour has another label. Missing those across a slab's edge biases nothing."""
    regime = labels["regime"]
    boundary = np.zeros(regime.shape, bool)
    computed = (regime != Regime.PENDING) & (regime != Regime.INVALID)
    for axis in range(regime.ndim):
        lower, upper = ((slice(None),) * axis + (part,) for part in (slice(None, -1), slice(1, None)))
        differ = np.logical_or.reduce([values[lower] != values[upper] for values in labels.values()])
        differ &= computed[lower] & computed[upper]
        boundary[lower] |= differ
        boundary[upper] |= differ
    return boundary


def _allocate(sizes: dict[int, int], count: int) -> dict[int, int]:
    """How many to take from each stratum: by the root of its size, within its side's share of the sample."""
    size = np.array(list(sizes.values()))
    boundary = np.array(list(sizes)) % 2 == 1
    claim = np.sqrt(size)
    for side, share in ((boundary, _BOUNDARY_SHARE), (~boundary, 1 - _BOUNDARY_SHARE)):
        claim[side] *= share / claim[side].sum() if side.any() else 0
    quota = np.minimum(size, min(_FEWEST, count))
    while (
        left := min(count, size.sum()) - quota.sum()
    ) > 0:  # what a small stratum cannot use goes to the rest
        wish = np.where(quota < size, claim, 0)
        extra = (left * wish / wish.sum()).astype(np.int64)
        extra[wish.argmax()] = max(extra[wish.argmax()], 1)
        quota = np.minimum(size, quota + extra)
    return dict(zip(sizes, quota.tolist(), strict=True))
