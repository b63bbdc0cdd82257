"""The search for taps that suit OFDM and MIMO receivers. It moves delays as well as powers.

Those receivers see the delays themselves, so no design can be had by stretching another. Each step
is a damped minimax step on `Gradients`, with the delays rounded to whole samples.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from fadeforge.model.planners.design import LARGEST_K, TapDesign
from fadeforge.model.planners.ensemble import Ensemble, Floats, rms_spread
from fadeforge.model.planners.gradients import Gradients
from fadeforge.model.planners.meter import FLOORS, Meter
from fadeforge.model.planners.ofdm_seeds import (
    bred_seeds,
    filled_seeds,
    quantile_seeds,
    with_one_fading,
)
from fadeforge.model.planners.search import Aim
from fadeforge.model.planners.seeds import cluster_seed, with_spread

AS_GOOD = 0.08  # dB that Rayleigh taps may be worse by, since they keep the Doppler spectrum

_GOOD_ENOUGH = 0.15  # dB, from which steady parts are not tried
_HOPELESS = 0.5  # dB, from which Rayleigh taps are not refined while steady parts are allowed
_RAYLEIGH_TAPS = 5  # from which Rayleigh taps can usually be found that do as well
_POOR = 0.5  # dB, from which more starts are tried
_WITHIN_REACH = 0.25  # dB, that corrections may make up
_WORTH_MEASURING = 0.005  # dB
_SETTLED = 0.002  # dB, a step's change
_SPARE_WEIGHT = 0.03  # of an estimator's floors, where they are not a goal: spare taps go to them
_LEAST_K = 0.25  # a weaker steady part changes no figure
_ROUGH_LEAST_K = 0.5  # at first; from a weaker one, the slope is too flat to climb back


@dataclass(frozen=True)
class GradientSearch:
    meter: Meter  # which corrects the bias of the few draws
    starts: int  # how many starting designs are refined
    draws: int
    corrections: int

    def best(
        self, true: Ensemble, aim: Aim, taps: int, smaller: TapDesign | None = None
    ) -> TapDesign:
        """Rayleigh taps, unless steady parts do better."""
        plain, free = _Descent(self, true, replace(aim, rice=False)), _Descent(self, true, aim)
        longest = plain.longest(taps)
        grown = [smaller] if smaller else []
        for _ in range(taps - len(smaller.delays) if smaller else 0):
            grown = list(filled_seeds(grown[0], longest))[: 1 + self.starts] or grown

        def bred(rice: bool, count: int = 2 * self.starts) -> list[TapDesign]:
            seeds = bred_seeds(true, replace(aim, rice=rice), taps, longest, 6 * self.starts)
            return list(islice(seeds, count))

        def again(
            descent: _Descent, found: TapDesign, kinds: Iterable[list[TapDesign]]
        ) -> TapDesign:
            kinds = [seeds for seeds in kinds if seeds]  # none may be bred for very many taps
            return min(found, descent.best_of(kinds), key=descent.score) if kinds else found

        thorough, quantiles = self.starts > 2, list(quantile_seeds(true, taps))
        seeds = [cluster_seed(true, taps), *quantiles, *bred(False), *grown]
        rayleigh, error = plain.rough.from_seeds(seeds, self.starts, not aim.rice)
        if not aim.rice or error < _HOPELESS:
            rayleigh, enough = plain.corrected(rayleigh), _GOOD_ENOUGH
            if aim.rice and thorough and taps >= _RAYLEIGH_TAPS:
                enough += AS_GOOD
                if plain.score(rayleigh) >= enough:
                    rayleigh = again(plain, rayleigh, [quantiles, bred(False)])
            if not aim.rice or plain.score(rayleigh) < enough:
                return rayleigh
        # A grown design starts ahead of any new one, but may be the one that is stuck.
        even = bred(True)
        kinds = [[*even, rayleigh], list(map(with_one_fading, even)), grown]
        rice = free.best_of(kinds if thorough else [list(chain(*kinds))])
        # With four taps or more, a poor fit for a known channel is mostly bad luck in the search.
        if thorough and taps >= 4 and "estimation" not in aim.families and free.score(rice) > _POOR:
            more = list(map(with_one_fading, bred(True, 6 * self.starts)))
            rice = again(free, rice, (more[n::4] for n in range(4)))
        better = error >= _HOPELESS or free.score(rice) < plain.score(rayleigh) - AS_GOOD
        return rice if better else rayleigh

    def adapted(self, true: Ensemble, aim: Aim, start: TapDesign) -> TapDesign:
        """A short search, from a design that suits a similar channel."""
        descent = _Descent(self, true, replace(aim, rice=aim.rice and any(start.k_factors[1:])))
        return descent.corrected(descent.allowed(start))


@dataclass(frozen=True)
class _Point:
    design: TapDesign
    errors: Floats  # [figure], weighted
    slopes: Floats  # [figure, parameter, tap]


class _Descent:
    """Without `aim.rice`, the true line of sight stays on the first tap and no other is steady."""

    def __init__(
        self, search: GradientSearch, true: Ensemble, aim: Aim, least_k: float = 0.0
    ) -> None:
        self._search, self._true, self._aim, self._least_k = search, true, aim, least_k
        self._families = aim.families + (() if "estimation" in aim.families else (FLOORS,))
        targets = self._measured(true)
        self._gradients = Gradients(true.band, aim.reception, targets, true.span, search.draws)
        self._weights = np.concatenate(
            [
                np.full(len(v), _SPARE_WEIGHT if name == FLOORS else 1.0)
                for name, v in targets.items()
            ]
        )
        self._points: dict[TapDesign, _Point] = {}

    @cached_property
    def rough(self) -> "_Descent":
        """For the first steps. The few draws guess `ber` badly until the other figures are near."""
        families = tuple(name for name in self._aim.families if name != "ber")
        return _Descent(
            self._search, self._true, replace(self._aim, families=families), _ROUGH_LEAST_K
        )

    def _measured(self, channel: Ensemble) -> dict[str, Floats]:
        meter, reception = self._search.meter, self._aim.reception
        return {name: meter.smooth_values(channel, name, reception) for name in self._families}

    def _true_errors(self, design: TapDesign) -> Floats:
        planned, true = self._measured(design.ensemble(self._true.band)), self._gradients.targets
        errors: Floats = np.concatenate([planned[name] - true[name] for name in true])
        return np.asarray(self._weights * errors)

    def score(self, design: TapDesign) -> float:
        return float(np.abs(self._true_errors(design)).max()) + self._penalty(design)

    def _penalty(self, design: TapDesign) -> float:
        spread = self._aim.spread
        return 0.0 if spread is None else 30 * float(spread.miss(design.spread))

    def _size(self, point: _Point, bias: Floats | float) -> float:
        """Near the worst error, but steadier."""
        return float(np.mean((point.errors + bias) ** 6) ** (1 / 6)) + self._penalty(point.design)

    def _at(self, design: TapDesign) -> _Point:
        if design not in self._points:
            errors, slopes = self._gradients.errors(design)
            weights = self._weights
            self._points[design] = _Point(design, weights * errors, weights[:, None, None] * slopes)
        return self._points[design]

    def longest(self, taps: int) -> int:
        """A tap later than the last true path could pass a prefix that the channel does not."""
        return max(self._last_path, taps - 1)

    @cached_property
    def _last_path(self) -> int:
        return int(np.ceil(self._true.delays[self._true.shares > 0].max()))

    def allowed(self, design: TapDesign) -> TapDesign:
        return self._made(
            *(np.array(part, float) for part in (design.delays, design.shares, design.k_factors))
        )

    def _whole(self, delays: Floats) -> Floats:
        """On distinct samples from 0, in the same order."""
        steps = np.arange(len(delays))
        spare = np.maximum.accumulate(np.round(delays - delays[0]) - steps)
        whole: Floats = spare.clip(0, self.longest(len(delays)) - steps[-1]) + steps
        return whole

    def _made(self, delays: Floats, shares: Floats, k_factors: Floats) -> TapDesign:
        aim, delays, shares = self._aim, self._whole(delays), shares / shares.sum()
        if aim.spread is not None:
            shares = with_spread(delays, shares, aim.spread)
        if aim.rice:
            k_factors = k_factors.clip(self._least_k, LARGEST_K)
            return TapDesign.of(delays, shares, k_factors * (k_factors >= _LEAST_K))
        if (
            len(shares) > 1
            and shares[0] < (least := aim.sight + 0.01 * (1 - aim.sight))
            and aim.sight
        ):
            shares = np.r_[least, shares[1:] * (1 - least) / shares[1:].sum()]
        return TapDesign.of(
            delays, shares, np.r_[aim.sight / (shares[0] - aim.sight), 0 * shares[1:]]
        )

    def best_of(self, kinds: Iterable[Sequence[TapDesign]]) -> TapDesign:
        """Each kind of seed descends on its own, so that none crowds out another at the start."""
        steps = 2 * self._search.starts + 1
        return self.corrected(*(self.rough.from_seeds(seeds, steps)[0] for seeds in kinds if seeds))

    def from_seeds(
        self, seeds: Sequence[TapDesign], steps: int, patient: bool = True
    ) -> tuple[TapDesign, float]:
        """The best that the few draws can find, and roughly its error."""
        bias: Floats | float = 0.0

        def size(point: _Point) -> float:
            return self._size(point, bias)

        starts = self._search.starts
        distinct = list(dict.fromkeys(map(self.allowed, seeds)))
        points = sorted(map(self._at, distinct), key=size)
        if not patient and size(points[0]) > 2 * _HOPELESS:
            return points[0].design, size(points[0])
        bias = self._grid_bias(points[0])
        ahead = min((self._descend(point, 3, bias) for point in points[:starts]), key=size)
        best = self._descend(ahead, steps, bias, damping=0.01)
        return best.design, size(best)

    def _grid_bias(self, point: _Point) -> Floats:
        """Narrow nulls set `peaking`, and the few frequencies miss them alike for every design."""
        meter, channel = self._search.meter, point.design.ensemble(self._true.band)
        errors = [
            meter.figures(channel, name).values - true if name == "peaking" else np.nan * true
            for name, true in self._gradients.targets.items()
        ]
        bias: Floats = np.nan_to_num(np.concatenate(errors) - point.errors)
        return bias

    def corrected(self, *designs: TapDesign) -> TapDesign:
        """The best of these, once each that stays near the lead has been corrected."""
        for attempt in range(self._search.corrections):
            behind = min(map(self.score, designs)) + _WITHIN_REACH / (1 + attempt) ** 2
            designs = tuple(
                self._corrected_once(design, damping=0.02 * 3**attempt)
                for design in designs
                if self.score(design) <= behind
            )
        return min(designs, key=self.score)

    def _corrected_once(self, design: TapDesign, damping: float) -> TapDesign:
        """Measure the bias of the few draws, and descend without it."""
        point = self._at(design)
        bias = self._true_errors(design) - point.errors
        better = self._descend(point, 4, bias, damping)
        if self._size(point, bias) - self._size(better, bias) < _WORTH_MEASURING:
            return design
        return min(design, better.design, key=self.score)

    def _descend(
        self, point: _Point, steps: int, bias: Floats | float, damping: float = 0.02
    ) -> _Point:
        for _ in range(steps):
            trial = self._at(self._step(point, point.errors + bias, damping))
            gain = self._size(point, bias) - self._size(trial, bias)
            if abs(gain) < _SETTLED:
                break
            point, damping = (trial, damping / 2) if gain > 0 else (point, damping * 3)
        return point

    def _step(self, point: _Point, errors: Floats, damping: float) -> TapDesign:
        """The moves are in the logarithms of the shares and of 1 + K, and in the delays."""
        design, taps = point.design, len(point.design.delays)
        delays, shares, k_factors = (
            np.array(part, float) for part in (design.delays, design.shares, design.k_factors)
        )
        slopes = np.hstack([*self._per_move(point.slopes, shares, k_factors)])
        worst = max(float(np.abs(errors).max()), 0.05)
        if (spread := self._aim.spread) is not None and taps > 1:
            # As one more error, which is the worst once the spread reaches the end of its range.
            offset, rms = delays - shares @ delays, float(rms_spread(delays, shares))
            scale = worst / (spread.high - spread.middle)
            row = np.r_[shares * (offset**2 - rms**2) / 2, np.zeros(taps), shares * offset] / rms
            slopes, errors = (
                np.vstack([slopes, scale * row]),
                np.r_[errors, scale * (rms - spread.middle)],
            )
        reach = np.r_[np.ones(2 * taps), 0, 0.6 + 0.25 * delays[1:]]
        ridge = damping * worst
        moves = reach * _minimax(errors, slopes * reach, ridge)
        order = np.r_[0, 1 + np.argsort(moved := (delays + moves[2 * taps :])[1:], kind="stable")]
        whole = np.empty(taps)
        whole[order] = self._whole(np.r_[0, moved][order])
        errors = errors + slopes[:, 2 * taps :] @ (whole - delays)
        moves = _minimax(errors, slopes[:, : 2 * taps], ridge).clip(-1.5, 1.5)
        k_factors = np.expm1(np.log1p(k_factors) + moves[taps:])
        return self._made(whole[order], (shares * np.exp(moves[:taps]))[order], k_factors[order])

    def _per_move(self, slopes: Floats, shares: Floats, k_factors: Floats) -> Iterator[Floats]:
        scattered = np.sqrt(shares / (1 + k_factors))
        steady = scattered * np.sqrt(k_factors)
        by_scattered, by_steady, by_delay = slopes.swapaxes(0, 1)
        if self._aim.rice:
            by_share = (by_scattered * scattered + by_steady * steady) / (2 * shares)
            by_k = (
                by_steady * scattered / np.maximum(steady, 1e-9) * scattered
                - by_scattered * scattered
            ) / 2
        else:
            by_share, by_k = by_scattered / (2 * scattered), 0 * by_scattered
        yield shares * (by_share - (by_share @ shares)[:, None])  # the shares still sum to one
        yield by_k * (k_factors > 0)
        yield by_delay


def _minimax(errors: Floats, slopes: Floats, ridge: float) -> Floats:
    """A short move that lowers the largest of errors + slopes @ move, by Lawson's reweighting."""
    weights, stiffness = np.full(len(errors), 1 / len(errors)), ridge * np.eye(slopes.shape[1])
    for _ in range(6):
        weighted = slopes.T * weights
        move: Floats = -np.linalg.solve(weighted @ slopes + stiffness, weighted @ errors)
        weights = weights * (np.abs(errors + slopes @ move) + 0.02)
        weights /= weights.sum()
    return move
