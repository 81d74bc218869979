"""A stratified sample of a scan, and what can be inferred from it about the whole.

A stratum is a regime, either on a boundary or away from one. Boundaries and rare regimes get more
than their share of the sample, and each sampled point is weighted by how many it stands for.
"""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpu_kernels.arrays import Booleans, Floats, Integers, Values
from scan._classify.attractors.basins import slabs
from scan._classify.outcomes import Regime
from scan._errors import InputError

_POINTS_AT_ONCE = 2**22
_BOUNDARY_SHARE = 0.6
_FEWEST = 2  # from any stratum
_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Sample:
    """The sampled points. Every array but `sizes` has one value for each."""

    indices: Integers  # in C order
    labels: Values  # as stored
    stratum: Integers  # twice the regime, plus one on a boundary
    sizes: Integers  # of the strata, in the whole scan

    @property
    def boundary(self) -> Booleans:
        """Whether each point has a neighbour with another label."""
        return np.asarray(self.stratum % 2 == 1)

    @property
    def computed(self) -> int:
        """How many points of the scan are not pending."""
        return int(self.sizes[2 * (Regime.PENDING + 1) :].sum())

    @property
    def weights(self) -> Floats:
        """The share of the computed points that each sampled one stands for."""
        return np.asarray(self.sizes[self.stratum] / np.bincount(self.stratum)[self.stratum] / self.computed)

    def share(self, hit: Booleans) -> float:
        """The estimated share of the scan with a property, which the sampled points `hit` have."""
        return float(self.weights[hit].sum())

    def interval(self, hit: Booleans) -> tuple[float, float]:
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
    # Every point draws a random key. The points of a stratum with the lowest keys are a simple random
    # sample of it (reservoir sampling).
    kept: dict[int, Values] = {}
    first = 0
    for region in slabs(ds["regime"].shape, _POINTS_AT_ONCE):
        regime = np.asarray(ds["regime"].variable[region].values)
        if not regime.any():  # all pending, as most of a large scan may be
            sizes[2 * Regime.PENDING] += regime.size
            first += regime.size
            continue
        labels = {n: regime if n == "regime" else np.asarray(ds[n].variable[region].values) for n in names}
        if labels["regime"].max() >= len(Regime):
            raise InputError(f"the scan holds an unknown regime, {labels['regime'].max()}")
        strata = (2 * labels["regime"].astype(np.uint8) + (_on_boundary(labels) if grid else False)).ravel()
        found = np.bincount(strata, minlength=len(sizes))
        sizes += found
        for stratum in np.flatnonzero(found).tolist():
            if stratum // 2 in (Regime.PENDING, Regime.INVALID):
                continue
            members = np.flatnonzero(strata == stratum)
            keys = random.random(len(members))
            lowest = np.argpartition(keys, min(count, len(keys) - 1))[:count]
            members = members[lowest]
            drawn: Values = {"key": keys[lowest], "index": first + members, "stratum": strata[members]}
            drawn |= {name: values.ravel()[members] for name, values in labels.items()}
            if stratum in kept:
                drawn = {name: np.concatenate([kept[stratum][name], drawn[name]]) for name in drawn}
            order = np.argsort(drawn["key"])[:count]
            kept[stratum] = {name: values[order] for name, values in drawn.items()}
        first += len(strata)
    if not kept:
        raise InputError("nothing to audit: every point of this scan is pending or invalid")
    quotas = _allocate({stratum: int(sizes[stratum]) for stratum in sorted(kept)}, count)
    chosen = {
        name: np.concatenate([kept[stratum][name][:quota] for stratum, quota in quotas.items()])
        for name in ("index", "stratum", *names)
    }
    order = np.argsort(chosen["index"])
    labels = {name: chosen[name][order] for name in names}
    return Sample(chosen["index"][order], labels, chosen["stratum"][order].astype(np.intp), sizes)


def _on_boundary(labels: Values) -> Booleans:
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
    weight = np.sqrt(size)
    for side, share in ((boundary, _BOUNDARY_SHARE), (~boundary, 1 - _BOUNDARY_SHARE)):
        weight[side] *= share / weight[side].sum() if side.any() else 0
    quota = np.minimum(size, min(_FEWEST, count))
    total = min(count, size.sum())
    while quota.sum() < total:  # what a small stratum cannot use goes to the rest
        left = total - quota.sum()
        open_weight = np.where(quota < size, weight, 0)
        extra = (left * open_weight / open_weight.sum()).astype(np.int64)
        extra[open_weight.argmax()] = max(extra[open_weight.argmax()], 1)
        quota = np.minimum(size, quota + extra)
    return dict(zip(sizes, quota.tolist(), strict=True))
