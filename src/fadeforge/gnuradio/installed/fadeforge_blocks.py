"""fadeforge's blocks for GNU Radio 3.10, as `fadeforge gnuradio install` copied them here.

This runs in GNU Radio's Python, whose NumPy may be too old for fadeforge. So each block starts
fadeforge's own Python, and the two share the samples in memory.
"""

from __future__ import annotations

import json
import mmap
import os
import subprocess
import threading
import time
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

_PROTOCOL = 1
_ROOM = 1 << 16  # samples at each port, for one call
# A call costs as much as 10,000 samples do, and GNU Radio's usual buffers give it 4,096. So at a
# high rate the block has longer ones, and after a short call it lets them fill.
_BUFFER_SECONDS, _USUAL_BUFFER, _FILLING_SECONDS = 0.04, 8192, 0.001
_REINSTALL = "Run `fadeforge gnuradio install` again."


class ChannelError(RuntimeError):
    """What fadeforge refused, in its own words."""


class _Worker:
    """fadeforge's process. It ends when its input closes."""

    def __init__(self, name: str) -> None:
        settings = json.loads(Path(__file__).with_suffix(".json").read_text(encoding="utf-8"))
        environment = {**os.environ, "PYTHONPATH": settings["path"]}
        environment.pop("PYTHONHOME", None)
        command = [settings["python"], "-P", "-m", "fadeforge.gnuradio.worker"]
        try:
            process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
            )
        except OSError as error:
            raise ChannelError(f"cannot run {command[0]}: {error.strerror}. {_REINSTALL}") from None
        assert process.stdin and process.stdout
        self._requests, self._replies = process.stdin, process.stdout
        self._lock, self.log = threading.Lock(), gr.logger(name)
        weakref.finalize(self, _end, process)

    def ask(self, request: int | Mapping[str, Any]) -> dict[str, Any]:
        line = json.dumps(request, default=_plain).encode() + b"\n"
        answer = b""
        with self._lock, suppress(BrokenPipeError):
            self._requests.write(line)
            self._requests.flush()
            answer = self._replies.readline()
        if not answer:
            raise ChannelError(f"fadeforge's process has ended. If it has moved: {_REINSTALL}")
        reply: dict[str, Any] = json.loads(answer)
        for warning in reply.get("warnings", ()):
            self.log.warn(warning)
        if "error" in reply:
            raise ChannelError(reply["error"])
        return reply


class _Stream(gr.sync_block):
    def __init__(self, worker: _Worker, channel: Mapping[str, Any]) -> None:
        inputs, outputs = len(channel["inputs"]), len(channel["outputs"])
        super().__init__("fadeforge", [np.complex64] * inputs, [np.complex64] * outputs)
        self._worker = worker
        buffered = min(2 * _ROOM, int(channel["sample_rate"] * _BUFFER_SECONDS))
        self._buffered = buffered if buffered > _USUAL_BUFFER else 0
        self.gatherers = [
            blocks.copy(gr.sizeof_gr_complex) for _ in range(inputs) if self._buffered
        ]
        with open(channel["file"], "r+b") as file:
            rows = np.frombuffer(mmap.mmap(file.fileno(), 0), np.complex64).reshape(-1, _ROOM)
        with suppress(OSError):  # so that nothing is left, however the two processes end
            os.unlink(channel["file"])
        self._inputs, self._outputs = list(rows[:inputs]), list(rows[inputs:])
        self._ask_for_buffers()
        self.message_port_register_in(pmt.intern("set"))
        self.set_msg_handler(pmt.intern("set"), self.take_message)

    def work(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> int:
        count = min(len(outputs[0]), _ROOM)
        for row, samples in zip(self._inputs, inputs, strict=True):
            row[:count] = samples[:count]
        try:
            self._worker.ask(count)
        except ChannelError as error:
            self._worker.log.error(str(error))
            return -1  # the end of the stream
        for row, samples in zip(self._outputs, outputs, strict=True):
            samples[:count] = row[:count]
        if count < self._buffered // 4:
            time.sleep(_FILLING_SECONDS)
        return count

    def stop(self) -> bool:
        self._ask_for_buffers()
        return True

    def take_message(self, message: Any) -> None:
        """A dictionary of an event's keys."""
        try:
            keys = pmt.to_python(message)
            if not isinstance(keys, dict):
                raise ChannelError("a message is a dictionary, with the keys of an event.")
            self._worker.ask(keys)
        except (ChannelError, TypeError, ValueError) as error:
            self._worker.log.error(str(error))

    def _ask_for_buffers(self) -> None:
        """A run leaves a limit behind, under which the next would get the usual buffers."""
        own = [(self, port) for port in range(len(self._outputs)) if self._buffered]
        for block, port in (*own, *((gatherer, 0) for gatherer in self.gatherers)):
            block.set_min_output_buffer(port, self._buffered)
            block.set_max_output_buffer(port, -1)


class _Block(gr.hier_block2):
    """`inputs` and `outputs` name the ports. Every link is late by `latency` samples."""

    def __init__(self, name: str, request: Mapping[str, Any]) -> None:
        self._worker = _Worker(name)
        channel = self._worker.ask({"protocol": _PROTOCOL, "room": _ROOM, **request})
        self.inputs: list[str] = channel["inputs"]
        self.outputs: list[str] = channel["outputs"]
        self.latency: int = channel["latency"]
        self._receivers: dict[str, str] = channel["receivers"]  # by link
        self._link: str | list[str] = "*"
        counts = len(self.inputs), len(self.outputs)
        super().__init__(name, *(gr.io_signature(n, n, gr.sizeof_gr_complex) for n in counts))
        self._stream = stream = _Stream(self._worker, channel)
        if len({port.partition("[")[0] for port in self.inputs}) > 1:
            stream.set_tag_propagation_policy(gr.TPP_DONT)  # each node's tags are its own
        for port in range(counts[0]):
            self.connect((self, port), *stream.gatherers[port : port + 1], (stream, port))
        for port in range(counts[1]):
            self.connect((stream, port), (self, port))
        self.message_port_register_hier_in("set")
        self.msg_connect((self, "set"), (stream, "set"))

    def set(self, **keys: Any) -> int:
        """Make a change, with the keys of an event. Returns the sample at which it begins."""
        reply = self._worker.ask(keys)
        self.latency = reply["latency"]
        return int(reply["sample"])

    def set_gain(self, gain: float | str | None) -> int | None:
        return None if gain is None else self._try(link=self._link, gain=gain)

    def set_doppler(self, doppler: float | str | None) -> int | None:
        return None if doppler is None else self._try(link=self._link, doppler=doppler)

    def set_snr(self, snr: float | str | None) -> int | None:
        """At the link's receiver, against the signal at time 0. None turns the noise off."""
        keys = {"noise": "off"} if snr is None else {"snr": snr}
        return self._try(node=self._link_receivers(), **keys)

    def _link_receivers(self) -> list[str]:
        names = [self._link] if isinstance(self._link, str) else self._link
        return sorted({to for name, to in self._receivers.items() if {name, "*"} & {*names}})

    def _try(self, **keys: Any) -> int | None:
        """A refusal is only logged, since an exception in a slider's callback ends the program."""
        try:
            return self.set(**keys)
        except ChannelError as error:
            self._worker.log.error(str(error))
            return None


class ChannelBlock(_Block):
    """One link. `keys` are those of `fadeforge.Channel`, and `level` is the input's power in dB."""

    def __init__(
        self,
        model: str | None = None,
        *,
        sample_rate: float,
        snr: float | str | None = None,
        level: float | str = 0,
        headroom: float | str = 12,
        tx_antennas: int = 1,
        **keys: Any,
    ) -> None:
        keys |= {"model": model or None, "sample_rate": sample_rate, "tx_antennas": tx_antennas}
        levels = {"snr": snr, "level": level, "headroom": headroom}
        super().__init__("fadeforge channel", {"link": keys | levels})


class ScenarioBlock(_Block):
    """A scenario file or a saved Program, with a port for each antenna. `settings` are as --set.

    `gain`, `doppler` and `snr` are changes at time 0. They and their setters act on `link`.
    `ports` is the number of (inputs, outputs) that the flowgraph has drawn.
    """

    def __init__(
        self,
        scenario: str | os.PathLike[str],
        settings: Sequence[str] = (),
        *,
        link: str | list[str] = "*",
        gain: float | str | None = None,
        doppler: float | str | None = None,
        snr: float | str | None = None,
        ports: tuple[int, int] | None = None,
    ) -> None:
        settings = [settings] if isinstance(settings, str) else [*settings]
        request = {"scenario": os.fspath(scenario), "settings": settings}
        super().__init__("fadeforge scenario", request)
        if ports and ports != (len(self.inputs), len(self.outputs)):
            raise ChannelError(
                f"{scenario}: its inputs are {self.inputs} and its outputs {self.outputs}. Set "
                f"Inputs to {len(self.inputs)} and Outputs to {len(self.outputs)}."
            )
        self._link = link
        if link != "*" and not self._link_receivers():
            raise ChannelError(f"{scenario}: has no link {link!r}, only {[*self._receivers]}.")
        if gain is not None or doppler is not None:
            self.set(link=link, gain=gain, doppler=doppler)
        if snr is not None:
            self.set(node=self._link_receivers(), snr=snr)


def _plain(value: Any) -> Any:
    """What JSON lacks, as a scenario writes it."""
    if isinstance(value, (np.ndarray, np.generic)):
        return value.tolist()
    return str(value)


def _end(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError, subprocess.TimeoutExpired):
        process.communicate(timeout=5)
