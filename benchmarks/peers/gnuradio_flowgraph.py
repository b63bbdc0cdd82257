"""For GNU Radio's Python: the samples a second of CPU time, through each fader in turn, as JSON.

Its arguments are the model, the sample rate, the Doppler, and each path's delay and power.
"""

import json
import math
import os
import sys
import time
from pathlib import Path

import fadeforge_blocks
import numpy as np
from gnuradio import blocks, channels, gr

SINUSOIDS, TRIALS = 8, 5  # the first is the selective fader's default
model, (rate, doppler, *paths) = sys.argv[1], map(float, sys.argv[2:])
delays, amplitudes = [delay * rate for delay in paths[::2]], np.sqrt(paths[1::2]).tolist()
signal = np.random.default_rng(0).normal(0, 0.5**0.5, 1 << 17).astype(np.float32).view(np.complex64)


def cpu_time():
    """Of this process, and of the block's."""
    children = Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()
    on_cpu = (Path(f"/proc/{child}/schedstat").read_text().split()[0] for child in children)
    return time.process_time() + 1e-9 * sum(map(int, on_cpu))


def speed(fader, samples):
    flowgraph, head = gr.top_block(), blocks.head(signal.itemsize, samples)
    flowgraph.connect(blocks.vector_source_c(signal, True), head, fader, blocks.null_sink(8))
    began = cpu_time()
    flowgraph.run()
    spent = cpu_time() - began
    flowgraph.disconnect_all()
    return samples / spent


taps = math.ceil(max(delays)) + 1
ours = fadeforge_blocks.ChannelBlock(model, sample_rate=rate, doppler=doppler)
theirs = channels.selective_fading_model(
    SINUSOIDS, doppler / rate, False, 0, 1, delays, amplitudes, taps
)
trials = [(speed(ours, 1 << 23), speed(theirs, 1 << 16)) for _ in range(TRIALS)]
print(json.dumps(np.max(trials, axis=0).tolist()))
