"""The process that runs one block's channel: `python -m fadeforge.gnuradio.worker`.

Each line of JSON on its input gets one on its output, with "error" if it was refused.

    the first     what to run, and `room`. The reply names the ports and a file to map
    a number      so many samples wait in that file, which is complex64 [port, room]: the inputs,
                  and then the outputs
    an object     the keys of an event
"""

import json
import os
import re
import signal
import sys
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fadeforge.api.emulator import Emulator
from fadeforge.model.program import Program
from fadeforge.model.scenario import Scenario
from fadeforge.model.support import units
from fadeforge.model.support.errors import ChannelWarning, Error, InputError
from fadeforge.model.support.validation import reading
from fadeforge.runtime.loading import load
from fadeforge.runtime.notes import read_notes
from fadeforge.runtime.one_link import LinkLevels, OneLink, SampleForm
from fadeforge.runtime.runner import ports_by_node

PROTOCOL = 1
_MEMORY = "/dev/shm"  # where a file never goes to a disk

Message = dict[str, Any]


class BlockChannel:
    def __init__(self, request: Mapping[str, Any], file: Path) -> None:
        if request.get("protocol") != PROTOCOL:
            raise InputError("the block is from another release. Run `fadeforge gnuradio install`.")
        if "link" in request:
            source: Scenario | Program = one_link_scenario(**request["link"])
        else:
            source = load(request["scenario"], request["settings"])
        self._emulator = Emulator(source)
        program = self._emulator.program
        sending, hearing = ports_by_node(program.inputs), ports_by_node(program.outputs)
        names = [_port_names(sending), _port_names(hearing)]
        shape = (sum(map(len, names)), request["room"])
        rows = np.memmap(file, np.complex64, "w+", shape=shape).view(np.ndarray)
        counts = [len(ports) for side in (sending, hearing) for ports in side.values()]
        antennas = [part.T for part in np.split(rows, np.cumsum(counts)[:-1])]
        self._inputs = dict(zip(sending, antennas, strict=False))
        self._outputs = dict(zip(hearing, antennas[len(sending) :], strict=True))
        self.description = {
            "file": str(file),
            "inputs": names[0],
            "outputs": names[1],
            "receivers": {link.name: link.target for link in read_notes(program).links},
            "sample_rate": program.sample_rate,
            "latency": self._emulator.latency,
        }

    def answer(self, request: int | Message) -> Message:
        if not isinstance(request, int):
            return {"sample": self._emulator.set(**request), "latency": self._emulator.latency}
        sent = {node: samples[:request] for node, samples in self._inputs.items()}
        for node, samples in self._emulator.process(sent, request).items():
            self._outputs[node][:request] = samples.reshape(request, -1)
        return {}


def one_link_scenario(
    *, level: Any, snr: Any, headroom: Any, tx_antennas: int, **keys: Any
) -> Scenario:
    """What `Channel` runs, with `headroom` above its output's full scale for live changes."""
    with reading("level"):
        level_db = units.parse_quantity(level, units.LEVEL)
    with reading("snr"):
        snr_db = None if snr is None else units.parse_quantity(snr, units.DECIBELS)
    with reading("headroom"):
        headroom_db = units.parse_quantity(headroom, units.DECIBELS)
        if not 0 <= headroom_db <= 60:
            raise InputError(f"this is from 0 to 60 dB, not {headroom_db:g}.")
    link = OneLink(keys, SampleForm(tx_antennas))
    levels = LinkLevels(level_db, snr_db=snr_db, headroom_db=headroom_db)
    return Scenario(**link.program(levels, link.seed).scenario)


def _port_names(nodes: Mapping[str, list[int]]) -> list[str]:
    return [
        f"{node}[{antenna}]" if len(ports) > 1 else node
        for node, ports in nodes.items()
        for antenna in range(len(ports))
    ]


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the flowgraph's, which then closes us
    replies = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)
    handle, name = tempfile.mkstemp(
        prefix="fadeforge-", dir=_MEMORY if os.access(_MEMORY, os.W_OK) else None
    )
    os.close(handle)
    channel, told = None, set[str]()
    with warnings.catch_warnings(record=True) as caught, suppress(BrokenPipeError):
        warnings.simplefilter("always", ChannelWarning)
        try:
            for request in map(json.loads, sys.stdin.buffer):
                reply: Message
                try:
                    if channel:
                        reply = channel.answer(request)
                    else:
                        reply = dict((channel := BlockChannel(request, Path(name))).description)
                except (Error, OSError) as error:
                    reply = {"error": str(error)}
                while caught:  # each kind is told once, whatever its counts
                    text = str(caught.pop(0).message)
                    if (kind := re.sub(r"[\d,.]+", "", text)) not in told:
                        told.add(kind)
                        reply.setdefault("warnings", []).append(text)
                replies.write(json.dumps(reply).encode() + b"\n")
        finally:
            with suppress(OSError):
                os.unlink(name)


if __name__ == "__main__":
    main()
