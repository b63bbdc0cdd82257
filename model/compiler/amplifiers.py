"""An amplifier's complex gain against its input's power. The gain of a small signal is one."""

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.program import formats
from fadeforge.model.program import impairments as imp
from fadeforge.model.scenario.impairment_keys import AmplifierKeys
from fadeforge.model.support.validation import BadKey

SALEH_BETA = 1.1517  # of his AM/AM, which peaks where beta r**2 is one


def amplifier_gain(keys: AmplifierKeys, drive: NDArray[np.float64]) -> NDArray[np.complex128]:
    """`drive` is the input's power over that at saturation, and is above zero."""
    if keys.model == "rapp":  # (1 + drive**p) ** (-1 / 2p), which must not overflow
        nepers = -np.logaddexp(0, keys.smoothness * np.log(drive)) / (2 * keys.smoothness)
        return np.asarray(np.exp(nepers), dtype=np.complex128)
    if keys.model == "saleh":
        squared = drive / SALEH_BETA
        phase = keys.phase_alpha * squared / (1 + keys.phase_beta * squared)
        return np.asarray(np.exp(1j * phase) / (1 + drive))
    sent, made, degrees = np.array(keys.table).T
    powers = sent[np.argmax(made)] + 10 * np.log10(drive)
    # Below the first row it is linear, and beyond the last its output holds.
    gain_db = np.interp(powers, sent, made) - np.maximum(powers, sent[0]) - (made[0] - sent[0])
    return np.asarray(
        10 ** (gain_db / 20) * np.exp(1j * np.radians(np.interp(powers, sent, degrees)))
    )


def amplifier_curve(keys: AmplifierKeys, saturation: float) -> imp.AmplifierCurve:
    """`saturation` is a power of the input, with 0 dBFS as 1."""
    powers = imp.amplifier_powers() / (8 * formats.FULL_SCALE**2)
    gains = amplifier_gain(keys, powers / saturation) * (1 << imp.AMPLIFIER_FRACTION_BITS)
    parts = np.rint([gains.real, gains.imag])
    if max(np.abs(gains).max(), np.abs(np.diff(parts)).max()) >= formats.FULL_SCALE - 1:
        raise BadKey(
            "table",
            "its gain rises 6 dB above that of its first row, which an amplifier's curve cannot "
            "hold. Start it where the amplifier is linear.",
        )
    return imp.AmplifierCurve(*map(tuple, parts.astype(np.int64).tolist()))
