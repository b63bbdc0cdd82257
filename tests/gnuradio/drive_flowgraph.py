"""For GNU Radio's Python: feeds the flowgraph that `grcc` made, and changes it as it runs."""

import json
import os
import sys
import time

import numpy as np
import pmt

sys.path.insert(0, ".")
from faded import faded  # noqa: E402
from fadeforge_blocks import ChannelBlock, ChannelError, ScenarioBlock  # noqa: E402

sent = np.load("sent.npy")  # [stretch, port, time]
pipes = []
for port in range(sent.shape[1]):
    reading, writing = os.pipe()
    os.dup2(reading, 100 + port)
    pipes.append(open(writing, "wb", buffering=0))  # noqa: SIM115

flowgraph = faded()
sinks = [getattr(flowgraph, f"sink{port}") for port in range(4)]
flowgraph.start()
for number, stretch in enumerate(sent):
    if number == 1:
        flowgraph.set_gain(-12)
        flowgraph.set_doppler(300)
        flowgraph.set_snr(0)
        assert flowgraph.scenario.set_doppler(-1) is None  # refused, and the run goes on
    if number == 2:
        message = pmt.to_pmt({"link": "base:phone", "delay": "3 us"})
        flowgraph.scenario._stream._post(pmt.intern("set"), message)
        while flowgraph.scenario._stream.nmsgs(pmt.intern("set")):
            time.sleep(0.01)
    for pipe, samples in zip(pipes, stretch, strict=True):
        pipe.write(samples.tobytes())
    while min(sink.nitems_read(0) for sink in sinks) < (number + 1) * sent.shape[2]:
        time.sleep(0.01)
for pipe in pipes:
    pipe.close()
flowgraph.wait()
np.save("heard.npy", np.array([sink.data() for sink in sinks], np.complex64))

refusals = []
for make in (
    lambda: ChannelBlock("eva", sample_rate=1e6, dopler=3),
    lambda: ScenarioBlock("two.toml", ports=(1, 1)),
):
    try:
        make()
    except ChannelError as error:
        refusals.append(str(error))
print(json.dumps(refusals))
