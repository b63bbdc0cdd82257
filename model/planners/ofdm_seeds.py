"""Starting designs for `GradientSearch`. Delays are in samples."""

from collections.abc import Iterator

import numpy as np

from fadeforge.model.planners import coded_ofdm
from fadeforge.model.planners.design import TapDesign
from fadeforge.model.planners.ensemble import Ensemble, Floats
from fadeforge.model.planners.search import Aim

_POPULATION, _PARENTS = 256, 32
_MOST_STEADY = 0.985  # of a tap's power
_MOST_BRED_TAPS = 12  # more are not held back by where they start
_LONGEST_TABLE = 4096  # samples


def bred_seeds(
    true: Ensemble, aim: Aim, taps: int, longest: int, generations: int
) -> Iterator[TapDesign]:
    """Designs whose power varies as much as the true channel's on every allocation, best first.

    That variance is the sum of p_i p_k sinc^2(width (d_i - d_k)), less the squares of the steady
    powers. It is cheap enough for an evolutionary search, which finds the pairs of close taps that
    a descent cannot reach.
    """
    if taps > _MOST_BRED_TAPS or longest > _LONGEST_TABLE:
        return
    band, random = true.band, np.random.default_rng(taps)
    parts = coded_ofdm.allocations(aim.reception, band).values()
    widths = np.array(sorted({band.width / band.sample_rate, *parts}))
    grid = np.arange(longest + 1, dtype=np.float64)
    overlaps = (np.sinc(np.outer(grid, widths)) ** 2).astype(np.float32)
    apart = true.delays[:, None] - true.delays
    target = np.array([true.shares @ np.sinc(w * apart) ** 2 @ true.shares for w in widths])
    target = np.maximum(target - np.sum((true.shares - true.scattered_shares) ** 2), 1e-4)
    per_variance = 5 * (1 - 0.7 * target) / np.sqrt(target)  # roughly, dB at the 1% point
    missed = coded_ofdm.path_errors(grid, aim.reception, band)[0]
    floor = coded_ofdm.floors_db(
        coded_ofdm.path_errors(true.delays, aim.reception, band)[0] @ true.shares
    )
    floor_weight = 0.5 if "estimation" in aim.families else 0.02

    def judged(delays: np.ndarray, shares: Floats) -> tuple[Floats, Floats]:
        """Each design's cost, and the steady share of its taps."""
        pairs = (shares[:, :, None] * shares[:, None, :]).reshape(len(shares), 1, -1)
        lags = np.abs(delays[:, :, None] - delays[:, None, :]).reshape(len(shares), -1)
        excess = (pairs.astype(np.float32) @ overlaps.take(lags, axis=0))[:, 0] - target
        squares, steady = (shares**2).sum(axis=1), np.full(len(shares), aim.sight**2)
        if aim.rice:
            best = excess @ per_variance**2 / np.sum(per_variance**2)
            steady = best.clip(0, _MOST_STEADY**2 * squares)
        cost = np.sqrt(np.mean(((excess - steady[:, None]) * per_variance) ** 2, axis=1))
        cost += floor_weight * np.abs(
            coded_ofdm.floors_db((missed[delays] * shares).sum(axis=1)) - floor
        )
        cost += 10 * (np.diff(np.sort(delays)) == 0).any(axis=1) + 10 * (shares[:, 0] < aim.sight)
        if aim.spread is not None:
            offsets = delays - (shares * delays).sum(axis=1, keepdims=True)
            cost += 5 * aim.spread.miss(np.sqrt((shares * offsets**2).sum(axis=1)))
        return cost, np.sqrt(steady / squares)

    def anywhere(*shape: int) -> np.ndarray:
        chance = np.sqrt(true.scattered_shares + 1e-12)
        picked = random.choice(true.delays, shape, p=chance / chance.sum())
        return np.asarray(np.rint(picked + random.normal(size=shape)).clip(1, longest), int)

    delays, later = anywhere(_POPULATION, taps), np.arange(taps) > 0
    shares = (1 - aim.sight) * random.dirichlet(
        np.full(taps, 2.0), _POPULATION
    ) + aim.sight * ~later
    delays *= later
    for generation in range(generations):
        parents = np.resize(_best_of_each_shape(delays, judged(delays, shares)[0]), _POPULATION)
        child = np.arange(_POPULATION)[:, None] >= _PARENTS
        delays, shares, luck = delays[parents], shares[parents], random.random(delays.shape) * taps
        nudged = np.rint(delays + random.normal(size=delays.shape) * (1 + 0.1 * delays)).astype(int)
        moved = np.where(luck < 0.3, anywhere(*delays.shape), nudged.clip(1, longest))
        delays = np.where(child & later & (luck < 1.2), moved, delays)
        step = 0.4 / (1 + generation / 4) * child * (1 - aim.sight * ~later)
        shares = shares * np.exp(step * random.normal(size=shares.shape))
        shares /= shares.sum(axis=1, keepdims=True)
    cost, steady = judged(delays, shares)
    for index in _best_of_each_shape(delays, cost):
        k_factors = np.full(taps, steady[index] / (1 - steady[index]) if aim.rice else 0.0)
        yield TapDesign.of(delays[index].astype(float), shares[index], k_factors)


def _best_of_each_shape(delays: np.ndarray, cost: Floats) -> np.ndarray:
    """Indices, best first. Designs whose delays are alike within a third have one shape, since
    they would descend to the same place."""
    order = np.argsort(cost, kind="stable")
    shapes = np.rint(3 * np.log1p(np.sort(delays[order]))).astype(np.int64)
    _, first = np.unique(shapes @ 31 ** np.arange(delays.shape[1]), return_index=True)
    return np.asarray(order[np.sort(first)[:_PARENTS]])


def with_one_fading(design: TapDesign) -> TapDesign:
    """The same taps, with the strongest and the weakest nearly Rayleigh and the others nearly
    steady. The best designs are often like that, and a descent from equal K seldom finds them."""
    shares = np.array(design.shares)
    fading = (shares == shares.max()) | (shares == shares.min()) & (len(shares) > 3)
    return TapDesign.of(np.array(design.delays, float), shares, np.where(fading, 0.6, 20.0))


def quantile_seeds(true: Ensemble, taps: int) -> Iterator[TapDesign]:
    """Taps that share out a root of the true powers evenly. The higher the root, the more of them
    go to weak, late paths. Each tap takes the power of the paths about it."""
    order = np.argsort(true.delays)
    delays, shares, steps = true.delays[order], true.shares[order], np.arange(taps)
    for exponent in (0.6, 0.3):
        mass = shares**exponent / np.sum(shares**exponent)
        marks = np.interp((steps + 0.5) / taps, np.cumsum(mass) - mass / 2, delays)
        marks = np.maximum.accumulate(np.round(np.r_[0, marks[1:]]) - steps) + steps
        powers = [np.interp(delays, marks, unit) @ shares for unit in np.eye(taps)]
        yield TapDesign.of(marks, np.maximum(powers, 1e-3), np.zeros(taps))


def filled_seeds(design: TapDesign, longest: int) -> Iterator[TapDesign]:
    """The same taps and one more: next to the one that fades most, or in a wide gap."""
    delays, shares = np.array(design.delays, float), np.array(design.shares)
    ends = np.r_[delays[1:], longest + 1]
    beside = np.r_[np.minimum(shares[:-1], shares[1:]), shares[-1] / 2]
    wide = np.flatnonzero(ends - delays > 1)
    if len(shares) > 1 and delays[-1] < longest:
        main = int(np.argmax(shares / (1 + np.array(design.k_factors))))
        later = delays + (delays > delays[main]) * (delays[main] + 1 in delays)
        powers = np.r_[shares, shares[main]] * np.where(np.r_[delays == delays[main], True], 0.5, 1)
        k_factors = np.r_[design.k_factors, design.k_factors[main]]
        yield TapDesign.of(np.r_[later, delays[main] + 1], powers, k_factors)
    for gap in wide[np.argsort(-(beside * np.log(ends - delays))[wide], kind="stable")][:3]:
        place, k_factor = np.floor((delays[gap] + ends[gap]) / 2), design.k_factors[gap]
        powers = np.r_[shares, beside[gap] / 5]
        yield TapDesign.of(np.r_[delays, place], powers, np.r_[design.k_factors, k_factor])
