"""Random impairments that reach the limits of every format, for comparing executors."""

from dataclasses import replace

import numpy as np

from fadeforge.model.program import impairments as imp


def nested(array):
    return tuple(map(nested, array)) if np.ndim(array) else int(array)


def random_impairments(rng, stages=imp.STAGES, share=0.7):
    """Each of `stages` with the chance `share`, or None if that leaves none."""
    bits, bands = int(rng.choice([1, 5, 12, 15, 16, 16])), int(rng.choice([1, 3, imp.BANDS]))
    step, large = 1 << 16 - bits, int(rng.choice([300, 32767]))
    gains = rng.integers(-16383, 16384, (2, imp.AMPLIFIER_POINTS)) + [[16384], [0]]
    every = {
        "quantizer": imp.Quantizer(bits, step * int(rng.integers(1, 32768 // step + 1))),
        "iq": imp.IqError(
            nested(rng.integers(-large, large + 1, (2, 2))), nested(rng.integers(-900, 900, 2))
        ),
        "phase_noise": imp.PhaseNoise(
            int(rng.integers(1 << 53)),
            nested(rng.integers(-8191, 8192, (bands, imp.FILTER_TAPS))),
            nested(rng.integers(0, imp.MAX_EXPONENT + 1, bands)),
        ),
        "amplifier": imp.AmplifierCurve(*nested(gains)),
    }
    chosen = {name: every[name] for name in stages if rng.random() < share}
    return imp.Impairments(**chosen) if chosen else None


def impaired(program, seed, tx=imp.STAGES, rx=imp.STAGES, share=0.7):
    """The Program, with random impairments at its ports."""
    rng = np.random.default_rng(seed)
    inputs, outputs = (
        tuple(replace(port, impairments=random_impairments(rng, stages, share)) for port in ports)
        for ports, stages in ((program.inputs, tx), (program.outputs, rx))
    )
    program = replace(program, inputs=inputs, outputs=outputs)
    program.check()
    return program
