"""The arrays that users pass, checked and put in the shape that a Runner takes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeforge.model.program.formats import FULL_SCALE
from fadeforge.model.support.errors import InputError
from fadeforge.runtime.runner import Signals
from fadeforge.runtime.tensors import from_tensor


def as_numbers(samples: ArrayLike, name: str) -> NDArray[Any]:
    samples = from_tensor(samples, name)
    try:
        array = np.asarray(samples)
    except (ValueError, TypeError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc" or not array.ndim:
        raise InputError(f"{name}: expected an array of samples, not {repr(samples)[:40]}.")
    return array


def is_pairs(array: NDArray[Any]) -> bool:
    return (array.dtype.kind, array.dtype.itemsize) == ("i", 2)


def as_signals(array: NDArray[Any], antennas: int, name: str) -> Signals:
    """[time, antenna] or [time, antenna, (I, Q)], copied only if the engine cannot read it."""
    ending = (antennas, 2) if is_pairs(array) else (antennas,)
    signals = array[:, None] if array.ndim == len(ending) else array
    if signals.shape[1:] != ending:
        each = "" if antennas == 1 else f" {antennas}"
        transposed = " Time comes first: transpose it." if array.shape[:-1] == (antennas,) else ""
        raise InputError(
            f"{name}: {array.dtype} of shape {array.shape} does not suit {antennas} antenna(s). "
            f"Give complex (samples,{each}), or int16 I and Q as (samples,{each}{each and ','} 2)."
            + transposed
        )
    if is_pairs(array):
        return np.ascontiguousarray(signals, np.int16)
    if signals.dtype == np.complex64:
        return signals
    with np.errstate(over="ignore"):  # the engine reports what becomes infinite
        return signals.astype(np.complex64)


def complex_from(pairs: Signals, full_scale: float = 1.0) -> Signals:
    """int16 [time, antenna, (I, Q)] as complex64 [time, antenna]."""
    return (pairs * np.float32(full_scale / FULL_SCALE)).view(np.complex64)[..., 0]


def without_lone_axis(signals: Signals) -> Signals:
    return signals[:, 0] if signals.shape[1] == 1 else signals
