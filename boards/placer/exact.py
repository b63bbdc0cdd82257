"""Arithmetic that gives the same bits on every install, and so the same layout.

The kernels use integers, or else only +, -, *, / and square roots in a fixed order, which IEEE 754
rounds one way. So there is no `fastmath`, no NumPy sum of floats, no FFT, and none of NumPy's
generators, whose streams change with its version.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from fadeforge.boards.placer import code_digest

Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Floats = NDArray[np.float64]

# These allocate nothing, so they need not count references to the arrays that they pass on.
inlined: Any = njit(error_model="numpy", _nrt=False, forceinline=True, no_cpython_wrapper=True)
_compiled: Any = njit(error_model="numpy", _nrt=False, cache=True)


def kernel(function: Any) -> Any:
    """Compile and cache. Numba alone would not see a change in a function of another file."""
    function.__qualname__ += f"_{code_digest()[:8]}"
    return _compiled(function)


_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
_HALF = np.uint64(32)
Dice = NDArray[np.uint64]  # the state of Knuth's linear congruential generator for MMIX


def seeded_dice(seed: int) -> Dice:
    return np.array([seed * int(_INCREMENT) % 2**64], np.uint64)


@inlined
def roll(dice: Dice, sides: int) -> int:
    """From 0 to `sides` - 1. It is made of the state's high bits, which are the good ones."""
    dice[0] = dice[0] * _MULTIPLIER + _INCREMENT
    return int(np.int64(dice[0] >> _HALF) * sides >> 32)


@kernel
def _roll_each(dice: Dice, sides: int, out: Longs) -> None:
    for n in range(len(out)):
        out[n] = roll(dice, sides)


def rolls(dice: Dice, sides: int, count: int) -> Longs:
    out = np.empty(count, np.int64)
    _roll_each(dice, sides, out)
    return out


def rounded(values: ArrayLike) -> Floats:
    """Cosines or logarithms to 20 binary places. Maths libraries differ only near the 52nd."""
    return np.asarray(np.rint(np.multiply(values, 2**20)) / 2**20, np.float64)


def power(base: Floats, exponent: int) -> Floats:
    result = base.copy()
    for _ in range(exponent - 1):
        result *= base
    return result
