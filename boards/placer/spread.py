"""Global placement: wires pull, and logic repels as charge does.

The method is that of Lu and others, "ePlace: Electrostatics-Based Placement Using Fast Fourier
Transform and Nesterov's Method". Multipliers and block RAMs sit in a few rows, which a field cannot
find: each is matched to a site, and drawn to it harder as the logic spreads.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from fadeforge.boards.placer.circuit import FIXED, FLIP_FLOP, LUT, WIRE_COST, Circuit
from fadeforge.boards.placer.exact import Dice, Floats, Ints, kernel, rolls, rounded
from fadeforge.boards.placer.sites import CELLS_A_TILE
from fadeforge.boards.placer.timing import reweigh

AREA = {LUT: 0.55 / CELLS_A_TILE, FLIP_FLOP: 0.5 / CELLS_A_TILE}  # in tiles
DENSITY = 0.52  # half-empty tiles route quickly
FILLER_AREA = 0.25
OVERFLOW = 0.1  # the share of the logic that may still lie on other logic
FIRST_REPULSION, GROWTH, MOST_STEPS = 1e-3, 1.005, 4000
MOMENTUM, STRIDE, TOP_SPEED = 0.9, 0.6, 2.0
MATCH_STEPS = 20


class _Charges(NamedTuple):
    """Each lies `shift` tiles east of the unit or the filler that is its `owner`."""

    owner: Ints
    shift: Floats
    area: Floats


@kernel
def _pull(
    ends: Ints, gap: Floats, weights: Floats, softness: float, at: Floats, forces: Floats
) -> None:
    """Add [unit, (force in x, in y, stiffness)] of wires whose length is rounded off near zero.

    A wire joins the units `ends`, at cells whose shifts differ by `gap`.
    """
    for n in range(len(weights)):
        a, b = np.uint32(ends[n, 0]), np.uint32(ends[n, 1])
        dx, dy = at[b, 0] - at[a, 0] + gap[n], at[b, 1] - at[a, 1]
        kx = weights[n] / np.sqrt(dx * dx + softness * softness)
        ky = weights[n] / np.sqrt(dy * dy + softness * softness)
        for unit, sign in ((a, 1.0), (b, -1.0)):
            forces[unit, 0] += sign * kx * dx
            forces[unit, 1] += sign * ky * dy
            forces[unit, 2] += max(kx, ky)


@kernel
def _deposit(at: Floats, charges: _Charges, grid: Floats) -> None:
    owner, shift, area = charges
    for n in range(len(owner)):
        x, y = at[owner[n], 0] + shift[n], at[owner[n], 1]
        i, j = int(x), int(y)
        u, v = x - i, y - j
        grid[i, j] += area[n] * (1 - u) * (1 - v)
        grid[i + 1, j] += area[n] * u * (1 - v)
        grid[i, j + 1] += area[n] * (1 - u) * v
        grid[i + 1, j + 1] += area[n] * u * v


@kernel
def _push(at: Floats, charges: _Charges, field: Floats, forces: Floats) -> None:
    """`field` is [x, y, (force in x, in y, stiffness)] for a unit of area."""
    owner, shift, area = charges
    for n in range(len(owner)):
        x, y = at[owner[n], 0] + shift[n], at[owner[n], 1]
        i, j = int(x), int(y)
        u, v = x - i, y - j
        for k in range(3):
            low = field[i, j, k] * (1 - u) + field[i + 1, j, k] * u
            high = field[i, j + 1, k] * (1 - u) + field[i + 1, j + 1, k] * u
            forces[owner[n], k] += area[n] * (low * (1 - v) + high * v)


@kernel
def _move(at: Floats, velocity: Floats, forces: Floats, highest: Floats) -> None:
    """Take a step, and clear the forces."""
    for n in range(len(at)):
        for k in range(2):
            speed = MOMENTUM * velocity[n, k] + STRIDE * forces[n, k] / (forces[n, 2] + 1e-9)
            velocity[n, k] = min(max(speed, -TOP_SPEED), TOP_SPEED)
            at[n, k] = min(max(at[n, k] + velocity[n, k], 1.0), highest[n, k])
        forces[n, 0] = forces[n, 1] = forces[n, 2] = 0


@kernel
def _add_product(left: Floats, right: Floats, out: Floats) -> None:
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            factor = left[i, k]
            for j in range(right.shape[1]):
                out[i, j] += factor * right[k, j]


def _product(left: Floats, right: Floats) -> Floats:
    """Of two matrices, summed in one order, as BLAS's is not."""
    out = np.zeros((left.shape[0], right.shape[1]))
    _add_product(np.ascontiguousarray(left), np.ascontiguousarray(right), out)
    return out


def _poisson_solver(shape: tuple[int, ...]) -> Callable[[Floats], Floats]:
    """From charge to potential on a grid, by the orthonormal cosine transform along each side."""
    cosines, waves = [], []
    for size in shape:
        angles = np.pi * np.arange(size) / size
        scale = np.sqrt(np.minimum(np.arange(size) + 1, 2) / size)
        cosines.append(scale[:, None] * rounded(np.cos(np.outer(angles, np.arange(size) + 0.5))))
        waves.append(2 - 2 * rounded(np.cos(angles)))
    laplacian = waves[0][:, None] + waves[1]
    laplacian[0, 0] = np.inf
    across, down = cosines

    def potential(charge: Floats) -> Floats:
        spectrum = _product(_product(across, charge), down.T) / laplacian
        return _product(_product(across.T, spectrum), down)

    return potential


def _logic_charges(c: Circuit, shift: Ints) -> _Charges:
    """One for the cells of a unit that share a tile."""
    starts = np.diff(c.unit, prepend=-1) | np.diff(shift, prepend=0) != 0
    charge = np.cumsum(starts) - 1
    area = np.zeros(charge[-1] + 1)
    for kind, size in AREA.items():
        area += size * np.bincount(charge[c.kind == kind], minlength=len(area))
    return _Charges(c.unit[starts], shift[starts].astype(np.float64), area)


def spread(
    c: Circuit,
    logic: np.typing.NDArray[np.bool_],
    blocks: dict[int, Ints],
    start: Ints,
    weights: Floats,
    dice: Dice,
    advance: Callable[[float], None],
) -> Ints:
    """[unit, (x, y)], with every block on a site of its own. `start` places the fixed units.

    `blocks` has the sites of each kind, `weights` gets each connection's urgency, and `advance`
    gets shares of the work.
    """
    units, kinds, shift = len(start), c.kind[c.first_cell[:-1]], c.offset // CELLS_A_TILE
    charges = _logic_charges(c, shift)
    area, tiles = math.fsum(charges.area), int(logic.sum())
    density = max(DENSITY, 1.05 * area / tiles)
    capacity, potential = logic * density, _poisson_solver(logic.shape)
    spare = np.arange(units, units + int((tiles * density - area) / FILLER_AREA), dtype=np.int32)
    fillers = _Charges(spare, np.zeros(len(spare)), np.full(len(spare), FILLER_AREA))
    leaving = np.flatnonzero(c.unit[c.source] != c.unit[c.sink])
    ends = np.stack([c.unit[c.source[leaving]], c.unit[c.sink[leaving]]], axis=1)
    gap = (shift[c.sink] - shift[c.source])[leaving].astype(np.float64)
    pull = share = c.share[leaving] / WIRE_COST

    highest = np.tile(np.array(logic.shape) - 2.01, (units + len(spare), 1))
    highest[:units, 0] -= shift[c.first_cell[1:] - 1]
    scatter = rolls(dice, 1 << 30, highest.size).reshape(-1, 2) / (1 << 30)
    at = 1 + scatter * (highest - 1)
    at[:units] = np.minimum(np.array(logic.shape) / 2 + 4 * scatter[:units] - 2, highest[:units])
    fixed = np.flatnonzero(kinds == FIXED)
    matched = np.flatnonzero(np.isin(kinds, list(blocks)))
    sites, velocity, forces = start.copy(), np.zeros_like(at), np.zeros((len(at), 3))

    overflow, repulsion = 1.0, FIRST_REPULSION
    for step in range(MOST_STEPS):
        at[fixed] = np.clip(start[fixed], 1, highest[fixed])
        load = np.zeros_like(capacity)
        _deposit(at, charges, load)
        if step % MATCH_STEPS == 0:
            earlier = overflow
            overflow = min(overflow, math.fsum((load - capacity)[load > capacity]) / area)
            advance((earlier - overflow) / (1 - OVERFLOW))
            for kind, free in blocks.items():
                own = np.flatnonzero(kinds == kind)
                dx, dy = at[own, :1] - free[:, 0], at[own, 1:] - free[:, 1]
                sites[own] = free[linear_sum_assignment(dx * dx + dy * dy)[1]]
            if overflow < OVERFLOW:
                break
            if overflow < 0.6:
                cells = np.rint(at[c.unit] + np.outer(shift, [1, 0]))
                reweigh(c, cells.astype(np.int32), weights)
                pull = share + weights[leaving]
        _deposit(at, fillers, load)
        _pull(ends, gap, pull, 1 + 8 * overflow * overflow, at, forces)
        slope = np.gradient(potential(load - capacity))
        field = repulsion * np.stack([-slope[0], -slope[1], load + DENSITY], axis=-1)
        _push(at, charges, field, forces)
        _push(at, fillers, field, forces)
        spring = forces[matched, 2:] * math.prod([1.02 - overflow] * 4)
        forces[matched] += np.hstack([spring * (sites[matched] - at[matched]), spring])
        _move(at, velocity, forces, highest)
        repulsion *= GROWTH
    at[matched], at[fixed] = sites[matched], start[fixed]
    return np.asarray(np.rint(at[:units]), np.int32)
