"""What a Program's noise is, worked out from its tables."""

from fadeforge.model.program import Program, formats
from fadeforge.model.program.tables import Tables


def noise_powers(program: Program, tables: Tables) -> dict[str, float]:
    """At each antenna of each receiver, over the whole sample rate, in the units of its floats."""
    gains = formats.gain_values(tables.noise_mantissa, 0, tables.noise_exponent).real
    sigmas = gains * (1 << formats.NOISE_FRACTION_BITS) / formats.FULL_SCALE
    return {
        port.node: 2 * float(sigma * port.full_scale) ** 2
        for port, sigma in zip(program.outputs, sigmas, strict=True)
    }
