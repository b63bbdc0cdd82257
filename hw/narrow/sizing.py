"""The size of a narrow core for a Program. No Amaranth here."""

from dataclasses import replace

import numpy as np

from fadeforge.hw.narrow.memory import LINE_BITS
from fadeforge.hw.size import Chain, CoreSize, bits_for, spare_samples
from fadeforge.hw.sizing import CUES_HELD, largest_cue
from fadeforge.model.program import Program
from fadeforge.model.support.errors import InputError

SPARE_PROCESSES, SPARE_ENTRIES = 8, 32
FEWEST_CUE_WORDS = 256  # a shallower queue takes the same block RAMs
FEWEST_DELAY_BITS = 4


def narrow_size(program: Program, *, spare: bool = True) -> CoreSize:
    """With `spare`, tables and delay lines have room for other Programs, and there is a cue queue.

    Every slot takes time, so there are no spare ones.
    """
    if program.clocks:
        raise InputError(
            "clock_offset: this chip's core has no resampler, so its limit is 0 ppm. Leave the "
            "key out, or choose an ECP5 board."
        )
    if program.impaired:
        raise InputError(
            "this chip's microcoded core has no stages for tx_impairments or rx_impairments. "
            "Choose an ECP5 board, such as ulx3s-25f, or leave them out."
        )
    tables, inputs, outputs = program.tables, max(1, len(program.inputs)), len(program.outputs)
    sources = inputs + tables.rotators
    slots = np.maximum(1, np.bincount(tables.tap_output, minlength=max(1, outputs)))
    fold, window_bits = max(int(slots.sum()), sources), bits_for(sources)
    delay_bits = bits_for(program.max_delay + 1 + spare_samples(sources, 1, fold))
    size = CoreSize(
        inputs=inputs,
        fold=fold,
        chains=(Chain(len(slots), (0,), window_bits),),
        delay_bits=max(delay_bits, FEWEST_DELAY_BITS, spare * (LINE_BITS - window_bits)),
        processes=1 << bits_for(max(2, tables.processes, spare * SPARE_PROCESSES)),
        entries=1 << bits_for(max(2, tables.entries, spare * SPARE_ENTRIES)),
        spectra=1 << bits_for(len(program.spectra)),
        rotators=tuple(tables.rotator_input.tolist()),
        cue_words=spare * FEWEST_CUE_WORDS,
    )
    if program.cues.end == 0:
        return size
    words = 1 << bits_for(CUES_HELD * largest_cue(size, program))
    return replace(size, cue_words=max(FEWEST_CUE_WORDS, words))
