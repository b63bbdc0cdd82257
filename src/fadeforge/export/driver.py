"""The data of the C driver: the structures of templates/driver.h.j2, as Python values."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fadeforge.export.cues import ExportedCues
from fadeforge.export.settled import NEVER, SettledLink, settles_on
from fadeforge.hw import real_time
from fadeforge.hw.capacity import SLACK, demand
from fadeforge.hw.cue_queue import CUE_WORD_CYCLES
from fadeforge.hw.images import Imager
from fadeforge.hw.registers import DATA_BITS, Table, address
from fadeforge.hw.size import CoreSize
from fadeforge.hw.wrappers.addresses import BYTE_BITS
from fadeforge.model.channels.variation import NEPERS
from fadeforge.model.compiler import frequencies
from fadeforge.model.compiler.plan import Plan
from fadeforge.model.program import Program, formats
from fadeforge.model.support import limits

NOBODY = -1
_FORMATS = (
    "GAIN_FRACTION_BITS EXPONENT_STEP MAX_EXPONENT MAX_GAIN MAX_NOISE OVERSAMPLING POSITION_BITS "
    "PHASE_BITS ROTATOR_BITS"
)
CONSTANTS: Mapping[str, float] = {
    **{name: getattr(formats, name) for name in _FORMATS.split()},
    "HELD_GAIN": (formats.FULL_SCALE - 1) / (1 << formats.GAIN_FRACTION_BITS),
    "NOISE_SCALE": formats.FULL_SCALE >> formats.NOISE_FRACTION_BITS,
    "KNOTS_PER_CYCLE": frequencies.KNOTS_PER_CYCLE,
    "FASTEST_KNOT_SHIFT": frequencies.FASTEST_KNOT_SHIFT,
    "SLOWEST_DOPPLER": 2.0**-formats.POSITION_BITS
    / (formats.OVERSAMPLING * frequencies.DOPPLER_ACCURACY),
    "FASTEST_DOPPLER": limits.DOPPLER * SLACK,
    "NEPERS": float(NEPERS),
    "TURN": math.tau,
}


def c_string(text: str) -> str:
    """UTF-8, with nothing in it that could end the string, or be a trigraph."""
    plain = (chr(b) if 32 <= b < 127 and b not in b'"\\?' else f"\\{b:03o}" for b in text.encode())
    return '"{}"'.format("".join(plain).replace("\\042", '\\"'))


def c_value(value: Any) -> str:
    if isinstance(value, str):
        return c_string(value)
    if isinstance(value, Sequence):
        return f"{{{', '.join(map(c_value, value))}}}"
    if isinstance(value, float):
        return "1e300" if value == math.inf else repr(float(value))
    return "FF_NEVER" if value == NEVER else f"{int(value)}{'u' * (value >= 1 << 31)}"


class DriverData:
    """With no `plan`, the driver loads and plays, and knows no link or node.

    `paced` is for samples that cannot wait: then no frame's cues may hold the core up.
    """

    def __init__(
        self,
        size: CoreSize,
        program: Program,
        plan: Plan | None,
        cues: ExportedCues,
        clock: float,
        *,
        paced: bool,
    ) -> None:
        self._size, self._program, self._plan, self._cues = size, program, plan, cues
        self._imager, self._cycles = Imager(size, program), clock / program.sample_rate * SLACK
        planned = plan.links if plan else ()
        self.links = [SettledLink(each, cues.frames, program.seed) for each in planned]
        noise = plan.noise.items() if plan else ()
        self.nodes = {name: settles_on(track.schedule, cues.frames) for name, track in noise}
        # Shorter rounds leave room for a faster Doppler, if the scenario's cues still have time.
        self.largest_cue = max((len(cue.writes) for cue in cues.cues), default=0)
        self.round_bits = real_time.roomy_spacing(size, program, self._cycles, microcoded=False)
        while self.round_bits < program.min_spacing and self._spare_words() < self.largest_cue:
            self.round_bits += 1
        self.frame_words = min(size.cue_words, self._spare_words()) if paced else size.cue_words

    def _spare_words(self) -> int:
        """Of cues, that the engine can apply in a round without falling behind."""
        knots = demand(self._size, real_time.with_spacing(self._program, self.round_bits)).knots
        return max(0, int((self._cycles - knots) * (1 << self.round_bits) / CUE_WORD_CYCLES))

    @property
    def fastest(self) -> float:
        """Hz: the most that a link's Doppler and shift may add up to."""
        knots = self._program.sample_rate / (frequencies.KNOTS_PER_CYCLE << self.round_bits)
        return min(knots, limits.DOPPLER * self._program.sample_rate)

    def has_time_for(self, link: SettledLink, *, gain: bool, motion: bool) -> bool:
        """Whether one frame's cues can hold that change of a link, and of the other of its pair."""
        stream, held = link.planned.link.shadow_stream, self._imager.layouts
        words = 2 + 2 * self._program.tables.rotators
        for each in (e.planned for e in self.links if e.planned.link.shadow_stream == stream):
            process_words = held[Table.MOTIONS].words + held[Table.PHASES].words
            words += gain * held[Table.MIX].words * len(each.wiring.merged[0])
            words += motion * process_words * len(each.wiring.process_of)
            words += motion * held[Table.TAPS].words * each.taps
        return words <= self.frame_words

    def fields(self) -> dict[str, Any]:
        """The members of ff_program, apart from its arrays."""
        program, layouts = self._program, self._imager.layouts
        return {
            "cue_frames": NEVER if self._cues.frames is None else self._cues.frames,
            "sample_rate": float(program.sample_rate),
            "frame_bits": program.frame_bits,
            "round_bits": self.round_bits,
            "frame_words": self.frame_words,
            "motion_words": layouts[Table.MOTIONS].words,
            "phase_words": layouts[Table.PHASES].words,
            "tap_words": layouts[Table.TAPS].words,
            "level_words": layouts[Table.LEVELS].words,
            "step": self._field(Table.MOTIONS, "step"),
            "phase_step": self._field(Table.MOTIONS, "phase_step"),
            "process_spacing": self._field(Table.MOTIONS, "spacing"),
            "phase": self._field(Table.PHASES, "phase"),
            "tap_spacing": self._field(Table.TAPS, "spacing"),
            "mantissa": self._field(Table.LEVELS, "mantissa"),
            "exponent": self._field(Table.LEVELS, "exponent"),
        }

    def arrays(self) -> dict[tuple[str, str, str], list[Any]]:
        """By the member's name, that of its count, and the type of an element."""
        gains = (
            {n: track.node.rx_gain_db for n, track in self._plan.noise.items()}
            if self._plan
            else {}
        )
        return {
            ("cues", "cue", "ff_cue"): [(cue.frame, len(cue.writes)) for cue in self._cues.cues],
            ("links", "link", "ff_link"): list(self._links()),
            ("nodes", "node", "ff_node"): [(*node, gains[node[0]]) for node in self.nodes.items()],
            ("entries", "entry", "ff_entry"): self._entries(),
            ("processes", "process", "ff_process"): list(self._processes()),
            ("taps", "tap", "ff_owned_row"): list(self._taps()),
            ("levels", "level", "ff_owned_row"): list(self._levels()),
            ("rotators", "rotator", "ff_owned_row"): list(self._rotators()),
        }

    def _field(self, table: Table, name: str) -> tuple[int, int]:
        fields = self._imager.layouts[table].fields
        earlier = list(fields.values())[: list(fields).index(name)]
        return sum(map(abs, earlier)), abs(fields[name])

    @cached_property
    def _images(self) -> Mapping[Table, Any]:
        """After the last cue. The driver keeps all that it does not set of these rows."""
        last = self._cues.cues[-1].frame + 1 if self._cues.cues else 0
        return self._imager.cued(self._program.tables_before(last), 0)

    def _row(self, table: Table, row: int) -> tuple[int, list[int]]:
        words = range(self._imager.layouts[table].words)
        value = int(self._images[table][row])
        offset = address(table, int(row)) << BYTE_BITS
        return offset, [(value >> DATA_BITS * word) % (1 << DATA_BITS) for word in words]

    @cached_property
    def _tap_owners(self) -> list[int]:
        """The links' taps come first, in their order."""
        owners = [n for n, link in enumerate(self.links) for _ in range(link.planned.taps)]
        return owners + [NOBODY] * (self._program.tables.taps - len(owners))

    def _links(self) -> Iterator[tuple[Any, ...]]:
        pairs: dict[str, list[int]] = {}  # a reciprocal or FDD pair shares its shadowing
        for number, each in enumerate(self.links):
            pairs.setdefault(each.planned.link.shadow_stream, []).append(number)
        for number, each in enumerate(self.links):
            link, weights = each.planned.link, each.weights
            yield (
                link.name,
                next((other for other in pairs[link.shadow_stream] if other != number), NOBODY),
                *(each.gain_from, each.motion_from),
                *(each.has_gain, each.has_motion, each.planned.has_rotator),
                *(weights.offset, weights.highest, each.doppler),
                *(link.carrier or 0.0, each.rotator_offset, link.clock_shift),
                (weights.gain, 0, each.pace, each.shift),
            )

    def _entries(self) -> list[tuple[Any, ...]]:
        """In the order of the core's rows, which is that of its slots."""
        tables = self._program.tables
        entries: list[tuple[Any, ...]] = [
            (number, weight.real, weight.imag, lag)
            for number, link in enumerate(self.links)
            for weight, lag in zip(link.weights.weights.tolist(), link.weights.lags, strict=True)
        ]
        entries += [(NOBODY, 0, 0, 0)] * (tables.entries - len(entries))
        order = np.argsort(self._imager.schedule.tap_rows[tables.mix_tap], kind="stable")
        return [entries[row] for row in order]

    def _processes(self) -> Iterator[tuple[Any, ...]]:
        own = (
            (n, link, p)
            for n, link in enumerate(self.links)
            for p in link.planned.wiring.process_of
        )
        for row, (number, link, process) in enumerate(own):
            rates = link.planned.rates
            if link.has_motion:
                hertz = (
                    each[process] for each in (rates.width, rates.fixed_shift, rates.paced_shift)
                )
                yield number, self._row(Table.MOTIONS, row), self._row(Table.PHASES, row)[0], *hertz

    def _taps(self) -> Iterator[tuple[Any, ...]]:
        for owner, row in zip(self._tap_owners, self._imager.schedule.tap_rows, strict=True):
            if owner != NOBODY and self.links[owner].has_motion:
                yield owner, self._row(Table.TAPS, row)

    def _levels(self) -> Iterator[tuple[Any, ...]]:
        size, slots, nodes = self._size, self._imager.schedule.last_slots, list(self.nodes)
        chains = [n for n, chain in enumerate(size.chains) for _ in range(chain.outputs)]
        for port, chain, slot in zip(self._program.outputs, chains, slots, strict=False):
            if port.node in nodes:
                yield (
                    nodes.index(port.node),
                    self._row(Table.LEVELS, chain << size.slot_bits | slot),
                )

    def _rotators(self) -> Iterator[tuple[Any, ...]]:
        size, sources = self._size, self._program.tables.tap_source.tolist()
        owners = dict(zip(sources, self._tap_owners, strict=True))
        for source, on_core in enumerate(
            self._imager.schedule.rotator_sources, len(self._program.inputs)
        ):
            bus, slot = divmod(int(on_core), size.fold)
            yield (
                owners.get(source, NOBODY),
                self._row(Table.ROTATORS, bus << size.slot_bits | slot),
            )
