"""What a channel's file may hold, and the keys that choose among it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import StrictBool

from fadeforge.model.channels.filters import Complexes, Floats
from fadeforge.model.channels.keys import File, Index
from fadeforge.model.channels.model import Context, ModelKeys
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import LARGEST_BARE_DELAY, Rate
from fadeforge.model.support.validation import BadKey, key

MOST_GAINS = 1 << 25  # over all snapshots


class FileKeys(ModelKeys):
    file: File | None = key("a NumPy, MATLAB, Touchstone or NIST Q-D file")
    arrays: Any = key("what a NumPy file would hold, by name, in place of the file")
    variable: str | None = key("the array's name, if the file holds several")
    delay_variable: str | None = key(
        "the array of its delays in seconds, if its name does not tell"
    )
    response_rate: Rate | None = key(
        "the array's sample rate; by default the file's `fs`, or the scenario's", gt=0
    )
    rx_antennas: list[Index] | None = key("which receive antennas to take, from 0")
    tx_antennas: list[Index] | None = key("which transmit antennas to take, from 0")
    transpose: StrictBool = key("exchange the receive and transmit antennas", False)
    receiver: Index | None = key("which of a ray tracer's receivers, from 0")
    transmitter: Index | None = key("which of its transmitters, from 0")
    batch: Index | None = key("which example of a Sionna batch, from 0")

    @property
    def has_contents(self) -> bool:
        return self.file is not None or self.arrays is not None

    def for_antennas(self, array: NDArray[Any], context: Context) -> NDArray[Any]:
        """From [..., rx, tx, any], the pairs that the link has."""
        if self.transpose:
            array = array.swapaxes(-3, -2)
        for axis, name in ((-3, "rx_antennas"), (-2, "tx_antennas")):
            if (chosen := getattr(self, name)) is not None:
                if not chosen or max(chosen) >= array.shape[axis]:
                    raise BadKey(name, f"the response has antennas 0 to {array.shape[axis] - 1}.")
                array = array.take(chosen, axis)
        if array.shape[-3:-1] != context.antennas:
            raise BadKey(
                "file" if self.arrays is None else "arrays",
                "the response has {} receive and {} transmit antennas, but the link has {} and {}. "
                "Set the nodes' `antennas`, or choose some with `rx_antennas` and `tx_antennas`, "
                "as in [0].".format(*array.shape[-3:-1], *context.antennas),
            )
        return array

    def refuse_unused(self, held: str, *names: str) -> None:
        for name in names:
            if getattr(self, name, None) is not None:
                raise BadKey(name, f"it has no meaning for a file of {held}. Remove it.")


@dataclass(frozen=True)
class FileRequest:
    """One link's reading of a file."""

    keys: FileKeys
    context: Context
    # What a bare array stands for, and whether rays in two axes are [snapshot, ray].
    wanted: Literal["response", "spectrum", "series"]

    def pick(self, name: str, count: int, needed: bool = False) -> int:
        """The key `name`, which chooses one of `count`. It is 0 by default, unless `needed`."""
        index: int | None = getattr(self.keys, name, None)
        if index is None and needed and count > 1:
            raise BadKey(name, f"the file holds {count:,}. Choose one, from 0 to {count - 1}.")
        if (index or 0) >= count:
            raise BadKey(name, f"the file has numbers 0 to {count - 1}.")
        return index or 0

    def one_link(self) -> None:
        """For a file that has nothing to choose among."""
        for name in ("batch", "receiver", "transmitter"):
            self.pick(name, 1)


@dataclass(frozen=True)
class SampledResponse:
    """Equally spaced samples in delay, in the axes that the file has."""

    array: NDArray[Any]
    rate: float | None = None  # if the file states it


@dataclass(frozen=True)
class FrequencySweep:
    """A frequency response. With no `frequencies`, its last axis is the bins of an FFT."""

    response: NDArray[Any]  # [rx, tx, frequency]
    frequencies: Floats | None  # [frequency]: Hz, from the carrier or at RF
    rate: float | None = None  # that the bins span, if the file states it
    by_port: bool = False  # S-parameters: both axes are all of an analyser's ports


@dataclass(frozen=True)
class TracedRays:
    """Baseband gains, and delays in seconds. A ray that is not there has no gain."""

    gains: Complexes  # [snapshot, rx, tx, ray]
    delays: Floats  # the same, or of length one along what they do not vary with
    # [snapshot, ray, 6]: unit vectors of departure and arrival, where rays change their columns.
    directions: Floats | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, gains: NDArray[Any], delays: NDArray[Any], name: str) -> "TracedRays":
        """A negative delay marks a ray that is not there. `name` is that of the delays."""
        if gains.size > MOST_GAINS:
            raise InputError(f"it has over {MOST_GAINS:,} gains. Cut it, or thin it out.")
        seconds = finite(delays).real
        if seconds.max() >= LARGEST_BARE_DELAY:
            raise InputError(f"`{name}` reaches {seconds.max():g}, but must be in seconds.")
        return cls(np.where(seconds < 0, 0, finite(gains)), seconds)


Contents = SampledResponse | FrequencySweep | TracedRays


@dataclass(frozen=True)
class ChannelFormat:
    extensions: str  # a regular expression, for a suffix in lower case with no dot
    recognises: Callable[[bytes], object]  # from the file's start, with text in ASCII
    read: Callable[[Path, FileRequest], Contents]


def finite(array: NDArray[Any]) -> Complexes:
    with np.errstate(all="ignore"):
        values = np.array(array, complex)
        if not np.all(np.abs(values) < 1e20):
            raise InputError("the response holds values that are NaN or infinite. Remove them.")
    return values
