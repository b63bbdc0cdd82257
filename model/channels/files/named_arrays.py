"""NumPy's and MATLAB's files, where the arrays' names tell what they hold.

The response is the array that `variable` names, or the only one that could be it. The arrays beside
it, in the same struct, may give its delays, its frequencies or its sample rate.
"""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fadeforge.model.channels.files import ray_tracers
from fadeforge.model.channels.files.contents import (
    ChannelFormat,
    Contents,
    FileRequest,
    FrequencySweep,
    SampledResponse,
    TracedRays,
    finite,
)
from fadeforge.model.channels.files.ray_tracers import Array, is_vector
from fadeforge.model.support import units
from fadeforge.model.support.arrays import holds_arrays, load_arrays
from fadeforge.model.support.errors import ChannelWarning, InputError
from fadeforge.model.support.validation import BadKey, unknown

Arrays = Mapping[str, Array]

# Each matches the last part of a name in any case, and captures the unit that may end it.
_DELAYS = r"(?:(?:path_?)?delays?|taus?|toa)(?:_([munp]?s))?"
_FREQUENCIES = r"(?:f|freqs?|frequency|frequencies)(?:_([kmg]?hz))?"
_RATE = r"(?:fs|sampl(?:e|ing)_?rate)(?:_([kmg]?hz))?"
_RAY_GAINS = r"a|coeffs?|power"  # what Sionna, QuaDRiGa and DeepMIMO keep beside their delays
_POWERS = r".*(?:power|pdp|db).*"
_SPECTRUM = r"(?-i:H)|(?:h_?f|h_?freq|tf|s|s[0-9]{2})|(?:ctf|cfr|transfer).*"
_MOST_LISTED = 8


def _parts(name: str) -> tuple[str, str]:
    """The struct that an array is in, or QuaDRiGa's numbered prefix; and the rest of its name."""
    found = re.fullmatch(r"(?s)((?:.*\.)?(?:channel_[0-9]+_)?)(.*)", name)
    assert found
    return found[1], found[2]


def _named(name: str, pattern: str) -> re.Match[str] | None:
    return re.fullmatch(pattern, _parts(name)[1], re.IGNORECASE)


def _beside(arrays: Arrays, name: str, pattern: str) -> str | None:
    scope = _parts(name)[0]
    others = (other for other in arrays if other != name and other.startswith(scope))
    return next(
        (other for other in others if _parts(other)[0] == scope and _named(other, pattern)), None
    )


def _in_base_unit(arrays: Arrays, name: str, pattern: str, kind: units.Kind) -> Array:
    unit = (found := _named(name, pattern)) and found[1]
    if not unit:
        return arrays[name]
    # A name is often all in lower case, and none means millihertz.
    size = units.parse_quantity(f"1 {unit.upper().replace('HZ', 'Hz')}", kind)
    return np.asarray(arrays[name] * np.float64(size))


def _read(path: Path, request: FileRequest) -> Contents:
    return contents_of(ray_tracers.with_deepmimo_siblings(path, load_arrays(path)), request)


def from_lists(given: object) -> Arrays:
    """As a scenario holds them: nested lists, by name or alone, with complex numbers as text."""
    arrays = {}
    for name, lists in (given if isinstance(given, Mapping) else {"": given}).items():
        try:
            array = np.array(lists, complex)
        except (TypeError, ValueError):
            array = np.zeros(0, complex)
        if not array.size:
            raise InputError(
                f"{name or 'this'} is not an array of numbers with rows of one length."
            )
        arrays[name] = array if array.imag.any() else array.real
    if not arrays:
        raise InputError("there is none. Give gains and delays as in {a = [1], tau = [0]}.")
    return arrays


def contents_of(arrays: Arrays, request: FileRequest) -> Contents:
    keys = request.keys
    for key in ("variable", "delay_variable"):
        if (named := getattr(keys, key)) is not None and named not in arrays:
            raise BadKey(key, unknown("array", named, filter(None, arrays)))
    if keys.variable is None and (rays := ray_tracers.deepmimo_scenario(arrays, request)):
        return rays
    name = _choose(arrays, request) if keys.variable is None else keys.variable
    array = arrays[name]
    if request.context.rules < 2 and (keys.variable is not None or name != "a"):
        return SampledResponse(array)  # the first release looked at no array beside it

    frequencies = _beside(arrays, name, _FREQUENCIES)
    if frequencies and (
        arrays[frequencies].size not in array.shape or arrays[frequencies].size < 2
    ):
        frequencies = None
    if request.wanted == "spectrum":  # but rays are a transfer function too
        is_sweep = bool(frequencies) or not _named(name, _RAY_GAINS)
    else:
        is_sweep = bool(frequencies and _named(name, _SPECTRUM))
    if is_sweep:
        return _sweep(arrays, name, frequencies, request)
    if delays := keys.delay_variable or _delays_of(arrays, name, request):
        return _rays(arrays, name, delays, request)
    if frequencies and keys.variable is None:
        raise BadKey(
            "variable",
            f"the file holds {name} and {frequencies}. For a frequency response, take model = "
            f'"transfer-function"; for samples in delay, set variable = "{name}".',
        )
    if _named(name, r"(?-i:H)|(?:ctf|cfr|transfer).*"):
        _warn(
            f"`{name}` is played as an impulse response, but is named as a frequency response. "
            'If it is one, take model = "transfer-function" with this `file`.'
        )
    return SampledResponse(array, _stated_rate(arrays, name, request))


def _choose(arrays: Arrays, request: FileRequest) -> str:
    """The one array that could be the response. Those outside any struct come first."""
    if request.wanted != "spectrum" and {"a", "tau"} <= arrays.keys():
        return "a"
    least_axes = 2 if request.wanted == "series" else 1
    large = [name for name, array in arrays.items() if array.size > 1 and array.ndim >= least_axes]
    axes = {
        request.keys.delay_variable,
        *(n for n in large if _named(n, f"{_DELAYS}|{_FREQUENCIES}")),
    }
    data = [name for name in large if name not in axes]
    timed = {_parts(name)[0] for name in arrays if _named(name, _DELAYS)}
    rays = [name for name in arrays if _named(name, _RAY_GAINS) and _parts(name)[0] in timed]
    spectra = [name for name in data if _named(name, _SPECTRUM)] * (request.wanted == "spectrum")
    outermost = [name for name in data if not re.search(r"[.{]", name)]
    if request.context.rules < 2:
        rays = []
    candidates = spectra or rays or outermost or data or large or list(arrays)
    if len(candidates) > 1:
        listed = ", ".join(candidates[:_MOST_LISTED]) + ", ..." * (len(candidates) > _MOST_LISTED)
        raise BadKey(
            "variable",
            f"the file holds {listed}. Name one with `variable`."
            + " If another holds its delays, name that with `delay_variable`." * (not timed),
        )
    return candidates[0]


def _delays_of(arrays: Arrays, name: str, request: FileRequest) -> str | None:
    """The delays beside a response, unless they are a mere label on equally spaced samples."""
    delays = _beside(arrays, name, "(?-i:tau)") or _beside(arrays, name, _DELAYS)
    if delays is None or _named(name, _RAY_GAINS) and request.keys.variable is None:
        return delays
    if request.keys.response_rate or (arrays[delays].size == 1 and arrays[name].size > 1):
        return None
    seconds = _in_base_unit(arrays, delays, _DELAYS, units.TIME).real.ravel()
    if (
        len(seconds) > 1
        and seconds.max() >= units.LARGEST_BARE_DELAY
        and np.allclose(np.diff(seconds, 2), 0)
    ):
        _warn(
            f"`{delays}` is not in seconds, so `{name}` is played one value a sample. If its "
            "values are further apart or closer, set `response_rate`."
        )
        return None
    return delays


def _rays(arrays: Arrays, name: str, delays_name: str, request: FileRequest) -> TracedRays:
    gains, delays = arrays[name], _in_base_unit(arrays, delays_name, _DELAYS, units.TIME)
    if _named(name, _POWERS) and np.isrealobj(gains):
        if phase := _beside(arrays, name, "phases?"):
            return ray_tracers.deepmimo(gains, arrays[phase], delays, request)
        raise InputError(
            f"`{name}` is powers with no phases, not complex gains. Give a delay profile as a "
            "CSV file of delay and power, in `paths`."
        )
    layout, advice = (
        ray_tracers.plain,
        "Put the rays last, or save both as Sionna's Paths.cir() gives them.",
    )
    if _named(name, "coeffs?"):
        layout, advice = ray_tracers.quadriga, "QuaDRiGa's are [rx, tx, path, snapshot]."
    elif gains.ndim > 4:
        layout = ray_tracers.sionna
    if (laid_out := layout(np.atleast_1d(gains), np.atleast_1d(delays), request)) is None:
        raise InputError(
            f"`{name}` has the shape {gains.shape} and `{delays_name}` {delays.shape}. {advice}"
        )
    rays = TracedRays.of(*laid_out, delays_name)
    in_one_sample = np.ptp(rays.delays) * request.context.sample_rate < 1
    if request.wanted != "series" and gains.shape[1:] == (1,) and len(gains) > 1 and in_one_sample:
        _warn(
            f"`{name}` is played as {len(gains)} rays that arrive together. If its rows are one "
            'ray at different times, take model = "replay" with this `file`.'
        )
    return rays


def _sweep(arrays: Arrays, name: str, axis: str | None, request: FileRequest) -> FrequencySweep:
    response, frequencies = arrays[name], None
    if axis:
        frequencies = finite(
            _in_base_unit(arrays, axis, _FREQUENCIES, units.FREQUENCY)
        ).real.ravel()
        if response.shape[-1] != len(frequencies) == len(response):  # as scikit-rf keeps them
            response = np.moveaxis(response, 0, -1)
    if response.ndim == 6:  # Sionna's cfr(): [receiver, rx, transmitter, tx, time, frequency]
        receiver, transmitter, time = (
            request.pick(key, response.shape[place])
            for key, place in (("receiver", 0), ("transmitter", 2), ("snapshot", 4))
        )
        response = response[receiver][:, transmitter][:, :, time]
    else:
        request.keys.refuse_unused("one frequency response", "receiver", "transmitter", "snapshot")
    response = response.reshape(1, 1, -1) if is_vector(response) else response
    if response.ndim != 3 or (frequencies is not None and response.shape[2] != len(frequencies)):
        raise InputError(
            f"the response has the shape {arrays[name].shape}. It must be [frequency] or "
            "[rx, tx, frequency]."
        )
    return FrequencySweep(
        response, frequencies, None if axis else _stated_rate(arrays, name, request)
    )


def _stated_rate(arrays: Arrays, name: str, request: FileRequest) -> float | None:
    stated = _beside(arrays, name, _RATE)
    if stated is None or arrays[stated].size > 1 or request.keys.response_rate:
        return None
    rate = float(_in_base_unit(arrays, stated, _RATE, units.FREQUENCY).real.item())
    if request.context.bandwidth <= rate < units.SAMPLE_RATE.largest:
        return rate
    _warn(
        f"the file's `{stated}` of {rate:g} Hz does not cover the band, so the response is played "
        "at the scenario's sample rate. Set a narrower `bandwidth`, or give `response_rate`."
    )
    return None


def _warn(message: str) -> None:
    warnings.warn(message, ChannelWarning, stacklevel=2)


FORMAT = ChannelFormat("npy|npz|mat", holds_arrays, _read)
