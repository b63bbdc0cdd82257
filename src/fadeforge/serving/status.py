"""What a running server has to tell: rates, levels, clipping, and who is holding it up."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from fadeforge.model.support.units import to_db
from fadeforge.runtime.clipping import Clipping, clipping_warnings, side_by_side
from fadeforge.runtime.input_check import InputCheck
from fadeforge.runtime.remedies import Remedies, as_flags
from fadeforge.serving.endpoints import Endpoint, RxEndpoint, TxEndpoint
from fadeforge.serving.radios import Radio, Side
from fadeforge.serving.server import GRACE, RadioServer

_PATIENCE = 2.0  # seconds without a sample before a connected radio is named


class _Meter:
    """One side of one radio, over the time between two readings."""

    def __init__(
        self, radio: Radio, side: Side[TxEndpoint] | Side[RxEndpoint], full_scale: float
    ) -> None:
        self.radio, self.side, self.full_scale = radio, side, full_scale
        self.rate, self.level_dbfs = 0.0, -math.inf
        self._read_at = self._moved_at = time.monotonic()
        self._count = 0

    @property
    def time(self) -> int:
        return self.radio.transmitted if self.side is self.radio.tx else self.radio.received

    def read(self, waited_for: bool) -> None:
        now, count = time.monotonic(), self.time
        self.rate = (count - self._count) / max(now - self._read_at, 1e-9) * self.side.active
        if count != self._count or not waited_for or not self.side.active:
            self._moved_at = now
        self._read_at, self._count = now, count
        powers = [endpoint.backlog.take_power() or 0.0 for endpoint in self.side.endpoints]
        # As in the scenario, a transmitter's level is summed over antennas and a receiver's is not.
        power = sum(powers) / (1 if self.side is self.radio.tx else len(powers))
        self.level_dbfs = to_db(power / self.full_scale**2)

    @property
    def state(self) -> str:
        if not self.side.active:
            return "absent" if self.radio.optional else "waiting"
        return "stalled" if self._read_at - self._moved_at > _PATIENCE else "live"

    def complaint(self) -> str | None:
        name, sends = self.radio.name, self.side is self.radio.tx
        if self.state == "stalled":
            return f"{name} is connected, but is not {'sending' if sends else 'taking'} samples."
        missing: list[Endpoint] = [e for e in self.side.endpoints if not e.connected]
        if not missing:
            return None
        if any(endpoint.refused for endpoint in missing):
            return (
                f"{missing[0].address.key}: the peer at {missing[0].address.text} has another kind "
                f"of socket. Check nodes.{name}.protocol."
            )
        places = ", ".join(endpoint.address.text for endpoint in missing)
        what = f"nothing transmits from {places}" if sends else f"nothing receives from {places}"
        return f"{'going on without' if self.radio.optional else 'waiting for'} {name}: {what}."


class ServerStatus:
    """Call `update` a few times a second. Each new trouble is told to `say` or `warn` once."""

    def __init__(
        self, server: RadioServer, say: Callable[[str], None], warn: Callable[[str], None]
    ) -> None:
        self._server, self._say, self._warn = server, say, warn
        self.latency = server.program.latency
        self._began = time.monotonic()
        self._meters = [
            _Meter(radio, side, self._full_scale(radio, side.name))
            for radio in server.radios
            for side in radio.sides
        ]
        self._complaints: dict[_Meter, str | None] = {}
        self._warned: dict[object, str] = {}
        self._input_warnings: list[str] = []
        first = server.timeline.version_at(0)
        self._remedies = first, Remedies(server.program, as_flags)  # of the latest levels
        self._plan_warnings = server.timeline.plan(first).warnings

    def update(self) -> None:
        wanted = self._server.wanted_sides()
        for meter in self._meters:
            meter.read(meter.side in wanted)
            if time.monotonic() - self._began > GRACE:
                complaint = meter.complaint()
                if complaint and complaint != self._complaints.get(meter):
                    self._say(complaint)
                self._complaints[meter] = complaint
        for subject, warning in self._warnings():
            if subject not in self._warned:
                self._warned[subject] = warning
                self._warn(warning)

    def finish(self) -> None:
        """Tell what is new, and again each count that has grown."""
        self._server.levels.check.is_due = True  # so that the last samples count
        for subject, warning in self._warnings():
            if self._warned.get(subject) != warning:
                self._warn(warning)

    def describe(self) -> dict[str, Any]:
        """The object that --json prints and --control answers with."""
        clipping = self._clipping()
        nodes: dict[str, dict[str, Any]] = {}
        for meter in self._meters:
            clipped = clipping.inputs if meter.side.name == "tx" else clipping.outputs
            nodes.setdefault(meter.radio.name, {})[meter.side.name] = {
                "state": meter.state,
                "samples": meter.time,
                "rate": meter.rate,
                "level_dbfs": meter.level_dbfs if math.isfinite(meter.level_dbfs) else None,
                "clipped": clipped[meter.radio.name],
            }
        powers = {n: m.level.power for n, m in self._server.levels.check.measurements().items()}
        for meter in self._meters:
            if meter.side.name == "tx":
                power = powers.get(meter.radio.name)
                level = to_db(power / meter.full_scale**2) if power else None
                nodes[meter.radio.name]["tx"]["active_level_dbfs"] = level
        for receiver in self._server.receivers:
            nodes[receiver.radio.name]["rx"]["snr_db"] = receiver.snr_db(powers)
        return {
            "samples": min(receiver.radio.received for receiver in self._server.receivers),
            "latency": self.latency,
            "clipped": clipping.total,
            "nodes": nodes,
        }

    def _warnings(self) -> Iterator[tuple[object, str]]:
        """Each kind of damage so far, and what to say of it."""
        clipping, receivers = self._clipping(), self._server.receivers
        peaks = {n: p for receiver in receivers for n, p in receiver.peaks.items()}
        timeline, levels = self._server.timeline, self._server.levels
        version = timeline.version_at(math.inf)._replace(changes=0)
        if version != self._remedies[0]:
            self._remedies = version, Remedies(timeline.program(version), as_flags)
            self._plan_warnings = timeline.plan(version).warnings
        remedies = self._remedies[1]
        yield from clipping_warnings(clipping, remedies, peaks).items()
        yield from levels.warnings.items()
        if levels.check.is_due:
            check = InputCheck(remedies, unsettled=levels.unsettled, changes=timeline.changes)
            self._input_warnings += levels.check.new_warnings(check)
        for warning in (*self._plan_warnings, *self._input_warnings):
            yield warning, warning
        for meter in self._meters:
            for endpoint in meter.side.endpoints:
                if endpoint.is_shared:
                    key, text = endpoint.address.key, endpoint.address.text
                    yield (key,), f"{key}: two radios are at {text}, and each gets only a part."

    def _clipping(self) -> Clipping:
        return side_by_side([receiver.clipping() for receiver in self._server.receivers])

    def _full_scale(self, radio: Radio, side: str) -> float:
        program = self._server.program
        ports = program.inputs if side == "tx" else program.outputs
        return next((port.full_scale for port in ports if port.node == radio.name), 1.0)
