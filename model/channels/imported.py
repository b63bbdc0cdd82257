"""A fixed channel from a file: samples in delay, a frequency sweep, or a ray tracer's paths.

Complex gains are baseband gains and are used as given: no carrier phase is added or removed.
"""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from fadeforge.model.channels.files import read_channel
from fadeforge.model.channels.files.contents import (
    Contents,
    FileKeys,
    FileRequest,
    FrequencySweep,
    SampledResponse,
    TracedRays,
    finite,
)
from fadeforge.model.channels.files.ray_tracers import is_vector
from fadeforge.model.channels.filters import (
    TAKEN_OUT,
    Complexes,
    Floats,
    across_band,
    fit_filter,
    static_path,
    tap_profile,
    with_band_gain,
)
from fadeforge.model.channels.keys import Index, NormalizedKeys, Whole
from fadeforge.model.channels.model import MOST_PATHS, Context, Model, normalize
from fadeforge.model.channels.paths import Path, Profile
from fadeforge.model.channels.sweeps import sweep_taps, taps_of_bins
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import Frequency, format_quantity, to_db
from fadeforge.model.support.validation import BadKey, key, reading

FAMILY = "Imported"

_LONGEST_RESPONSE = 1 << 18
_PORTS = ("rx_ports", "tx_ports")
_SPACING = ("response_rate", "response_centre")
_CHOICES = ("receiver", "transmitter", "snapshot", "batch")

_Ports = list[Annotated[Whole, Field(ge=1)]]


class FixedFileKeys(FileKeys):
    response_centre: Frequency | None = key(
        "the frequency in the array's own spectrum that becomes the carrier"
    )
    snapshot: Index | None = key("which of a ray tracer's time steps, from 0")
    rx_ports: _Ports | None = key("the Touchstone port of each receive antenna; by default [2]")
    tx_ports: _Ports | None = key("the Touchstone port of each transmit antenna; by default [1]")


class ResponseKeys(NormalizedKeys, FixedFileKeys):
    samples: Any = key("the gains [delay] or [rx, tx, delay], typed in place of a file")

    excludes = {"samples": ("file", "arrays", "variable", "delay_variable")}


def _imported(keys: ResponseKeys, context: Context) -> Profile:
    if keys.has_contents:
        contents = read_channel(FileRequest(keys, context, "response"))
    elif keys.samples is not None:
        contents = SampledResponse(_typed_samples(keys.samples))
    else:
        raise BadKey("file", "this key is missing. Name a .npy, .npz or .mat file.")
    return file_profile(contents, keys, context, keys.normalize)


def _typed_samples(samples: Any) -> Complexes:
    try:
        array = np.array(samples, complex, ndmin=1)
    except (TypeError, ValueError):
        array = np.array([], complex)
    if not array.size:
        raise BadKey("samples", 'expected a list of gains, such as [1, 0, "0.3-0.2j"].')
    return array


def file_profile(
    contents: Contents, keys: FixedFileKeys, context: Context, unit_gain: bool
) -> Profile:
    if isinstance(contents, TracedRays):
        keys.refuse_unused("gains and delays", *_SPACING, *_PORTS)
        return _traced(contents, keys, context, unit_gain)
    if isinstance(contents, FrequencySweep):
        return _swept(contents, keys, context, unit_gain)
    keys.refuse_unused("equally spaced samples", *_CHOICES, *_PORTS)
    array = contents.array.reshape(1, 1, -1) if is_vector(contents.array) else contents.array
    if array.ndim != 3 or array.shape[2] > _LONGEST_RESPONSE:
        raise BadKey(
            "file",
            f"the response has the shape {array.shape}. It must be [delay] or [rx, tx, delay], "
            f'with at most {_LONGEST_RESPONSE} delays. A series in time takes model = "replay".',
        )
    return _sampled(0, _chosen(array, keys, context), contents.rate, keys, context, unit_gain)


def _chosen(array: Any, keys: FixedFileKeys, context: Context) -> Complexes:
    array = keys.for_antennas(array, context)
    with reading("file"):
        return finite(array)


def _sampled(
    first: int,
    taps: Complexes,
    stated: float | None,
    keys: FixedFileKeys,
    context: Context,
    unit_gain: bool,
) -> Profile:
    """taps[rx, tx, lag], from the lag `first`. `stated` is the file's own sample rate."""
    rate, centre = keys.response_rate or stated or context.sample_rate, keys.response_centre or 0.0
    if rate != context.sample_rate or centre:
        profile = tap_profile(*_resampled(first, taps, rate, centre, context), context.sample_rate)
        notes = (
            (f"it is resampled from the file's {format_quantity(rate, 'S/s')}",) if stated else ()
        )
        return with_band_gain(replace(profile, notes=notes), context, unit_gain)
    if np.count_nonzero(taps.any(axis=(0, 1))) > MOST_PATHS:
        raise BadKey("file", f"the response has over {MOST_PATHS} taps. Cut its tail.")
    return _as_given(tap_profile(first, taps, rate).paths, unit_gain)


def _as_given(paths: tuple[Path, ...], unit_gain: bool, *notes: str) -> Profile:
    profile = normalize(Profile(paths), unit_gain)
    note = f"the response's own powers sum to {to_db(Profile(paths).power):.2f} dB"
    return replace(profile, notes=(*notes, note + TAKEN_OUT * unit_gain))


def _resampled(
    first: int, taps: Complexes, rate: float, centre: float, context: Context
) -> tuple[int, Complexes]:
    from scipy.signal import czt

    if context.bandwidth > rate:
        raise BadKey(
            "response_rate",
            f"the response covers {format_quantity(rate, 'Hz')}, less than the band's "
            f"{format_quantity(context.bandwidth, 'Hz')}. Set a narrower `bandwidth`.",
        )

    def response(at: Floats) -> Complexes:
        step = at[2] - at[1]
        turns = np.array([-step, at[1] - step + centre]) / rate
        spectrum = czt(taps, len(at), *np.exp(2j * np.pi * turns))
        return np.asarray(spectrum * np.exp(-2j * np.pi * (at + centre) * first / rate))

    return fit_filter(response, context, taps.shape[-1] / rate)


def _swept(
    sweep: FrequencySweep, keys: FixedFileKeys, context: Context, unit_gain: bool
) -> Profile:
    keys.refuse_unused("a frequency response", "batch", "delay_variable")
    notes: tuple[str, ...] = ()
    if sweep.by_port:
        keys.refuse_unused("S-parameters", *_CHOICES, "variable", "rx_antennas", "tx_antennas")
        response, notes = _between_ports(sweep.response, keys, context)
    else:
        keys.refuse_unused("arrays", *_PORTS)
        response = sweep.response
    response = _chosen(response, keys, context)
    if sweep.frequencies is None:
        if response.shape[2] > _LONGEST_RESPONSE:
            raise BadKey("file", f"the response has over {_LONGEST_RESPONSE} bins. Thin them out.")
        profile = _sampled(*taps_of_bins(response), sweep.rate, keys, context, unit_gain)
        note = "with no frequencies in the file, it is read as an FFT's bins, from 0 Hz up"
        return replace(profile, notes=(note, *profile.notes))
    keys.refuse_unused("frequencies and their gains", *_SPACING)
    # Segments of a sweep often share a frequency, and an FFT's are not in order.
    frequencies, rows = np.unique(sweep.frequencies, return_index=True)
    taps = sweep_taps(across_band("file", frequencies, context), response[..., rows], context)
    profile = replace(tap_profile(*taps, context.sample_rate), notes=notes)
    return with_band_gain(profile, context, unit_gain)


def _between_ports(
    parameters: Complexes, keys: FixedFileKeys, context: Context
) -> tuple[Complexes, tuple[str, ...]]:
    """The block S[rx_ports, tx_ports], and a note that names it."""
    outputs, inputs, ports = keys.rx_ports or [2], keys.tx_ports or [1], len(parameters)
    if ports == 1 and not keys.rx_ports:
        raise BadKey("file", "it has one port, so no S21. For its reflection, set rx_ports = [1].")
    antennas = context.antennas[::-1] if keys.transpose else context.antennas
    for name, chosen, count in zip(_PORTS, (outputs, inputs), antennas, strict=True):
        if len(chosen) != count or max(chosen) > ports:
            raise BadKey(
                name, f"give one port for each antenna, {count} in all, from 1 to {ports}."
            )
    block = parameters[np.array(outputs)[:, None] - 1, np.array(inputs) - 1]
    names = ", ".join(f"S{i}{',' * (ports > 9)}{k}" for i in outputs for k in inputs)
    return block, (f"it is {names} of a file with {ports} ports",) * (ports > 2)


def _traced(rays: TracedRays, keys: FixedFileKeys, context: Context, unit_gain: bool) -> Profile:
    count, notes = len(rays.gains), rays.notes
    snapshot = FileRequest(keys, context, "response").pick("snapshot", count)
    if count > 1 and keys.snapshot is None:
        notes += (f'it is the first of {count:,} snapshots; model = "replay" plays them all',)
    gains, delays = (
        keys.for_antennas(each[snapshot], context)
        for each in np.broadcast_arrays(rays.gains, rays.delays)
    )
    present = np.abs(gains) > 1e-20
    distinct, which = np.unique(delays[present], return_inverse=True)
    if not 0 < len(distinct) <= MOST_PATHS:
        raise InputError(f"the file has {len(distinct)} paths; a link takes 1 to {MOST_PATHS}.")
    merged = np.zeros((len(distinct), *context.antennas), complex)
    np.add.at(merged, (which, *np.nonzero(present)[:2]), gains[present])
    pairs = zip(distinct.tolist(), merged, strict=True)
    paths = tuple(static_path(delay, gain) for delay, gain in pairs if gain.any())
    return _as_given(paths, unit_gain, *notes)


MODELS = (
    Model(
        "impulse-response",
        FAMILY,
        "A measured or ray-traced response from a NumPy, MATLAB or NIST Q-D file",
        "The user's; rays may be laid out as in Sionna, QuaDRiGa or DeepMIMO",
        _imported,
        aliases=("cir", "sionna"),
        example={"samples": [1, 0, "0.3-0.2j", "0.1j"]},
    ),
)
