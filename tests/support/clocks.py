"""Programs with clock offsets."""

from dataclasses import replace

import numpy as np

from fadeforge.model.program.clocks import STEP_BITS, Clocks, Resampling

FASTEST = (1 << STEP_BITS - 1) - 1


def with_random_clocks(program, seed, taps=(8, 12), moving=None):
    """Either sign on each port, up to the format's limit. `moving` says which ports may."""
    rng = np.random.default_rng(seed)

    def side(ports, taps):
        steps = rng.integers(-FASTEST, FASTEST, len(ports)) >> rng.choice([0, 0, 9], len(ports))
        steps *= np.resize(moving, len(ports)) if moving else rng.random(len(ports)) < 0.8
        taps = int(taps)
        return Resampling(taps, taps // 2 + int(rng.integers(15, 30)), tuple(steps.tolist()), 15)

    inputs, outputs = side(program.inputs, taps[0]), side(program.outputs, taps[1])
    sides = [(inputs, outputs), (inputs, None), (None, outputs)][seed % 3]
    return replace(program, clocks=Clocks(*sides))
