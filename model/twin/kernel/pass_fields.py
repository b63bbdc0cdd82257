"""Where a pass over one port finds its arguments: places in two arrays of int64. No Numba here."""

from fadeforge.model.program.impairments import BANDS, FILTER_TAPS, STAGES

# The call. A source and a target are each an address, a stride in bytes, and whether it is floats.
SOURCE, TARGET = 0, 3
ADDRESS, STRIDE, IS_FLOAT = range(3)
SETTINGS = 6  # the address of the other array
CLIPPED_INPUTS, INVALID_INPUTS, CLIPPED_STAGES = COUNTS = range(7, 10)

# The settings.
QUANTIZER, IQ, PHASE_NOISE, AMPLIFIER, END = range(len(STAGES) + 1)
ORDER = 0  # the stages to run, then END
SCALES = ORDER + END + 1  # two float32: from the source's floats, and to the target's
SHIFT, LIMIT, KEY, BAND_COUNT, CIRCLE, CURVE, MATRIX = range(SCALES + 1, SCALES + 8)
OFFSET = MATRIX + 4
EXPONENTS = OFFSET + 2
FILTERS = EXPONENTS + BANDS
SETTING_COUNT = FILTERS + BANDS * FILTER_TAPS
