"""What a core's tables must hold to run a Program from some sample. No Amaranth here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeforge.hw.registers import FILTER_CALLS, Register, Table, TableLayout, layouts
from fadeforge.hw.schedule import DoesNotFit, needs_phasors, schedule
from fadeforge.hw.size import CoreSize
from fadeforge.model.program import Program, formats
from fadeforge.model.program.clocks import Resampling
from fadeforge.model.program.formats import Integers
from fadeforge.model.program.tables import CONSTANT, Tables

Rows = NDArray[np.object_]  # Python integers, one a row: they are wider than 64 bits


def packed(layout: TableLayout, rows: Integers, count: int, **fields: Any) -> Rows:
    """`count` rows of zeros, with these fields in `rows`."""
    image, shift = np.zeros(count, dtype=object), 0
    for name, bits in layout.fields.items():
        if name in fields:
            image[rows] |= (np.asarray(fields[name]).astype(object) % (1 << abs(bits))) << shift
        shift += abs(bits)
    return image


class Imager:
    """Turns a Program's tables into a core's rows. One that does not fit is refused at once."""

    def __init__(self, size: CoreSize, program: Program) -> None:
        self.size, self.program = size, program
        self.layouts = layouts(size)
        self.schedule = schedule(size, program)
        self._entry_order = np.argsort(
            self.schedule.tap_rows[program.tables.mix_tap], kind="stable"
        )
        self._process_rows = np.arange(program.tables.processes)
        if size.mix_lead:  # in the order of first use
            uses = np.append(program.tables.mix_process[self._entry_order], self._process_rows)
            self._process_rows = np.unique(uses, return_index=True)[1].argsort().argsort()

    def registers(self) -> Mapping[Register, int]:
        return {
            Register.ROUND_SAMPLES: 1 << self.program.min_spacing,
            Register.FRAME_SAMPLES: self.program.frame,
            Register.LAST_PROCESS: max(1, self.program.tables.processes) - 1,
        }

    def fixed(self, start: int) -> dict[Table, Rows]:
        """The tables that no cue changes."""
        images = {Table.SPECTRA: self._spectra(), Table.NOISE_KEYS: self._noise_keys(start)}
        if self.size.resamplers:
            images[Table.CLOCKS] = self._clocks(start)
        if self.size.sdram_lines:
            images[Table.SDRAM] = self.schedule.line_delays.astype(object)
        return images

    def cued(self, tables: Tables, sample: int) -> dict[Table, Rows]:
        if needs_phasors(tables) and not self.size.phasors:
            raise DoesNotFit(
                "a path has a frequency shift or a line of sight, and the core has no phasors"
            )
        if self.size.mix_lead and np.any(tables.mix_process != self.program.tables.mix_process):
            raise DoesNotFit("a cue gives a tap another fading process, and the core's are fixed")
        if self.size.one_spacing and np.any(tables.tap_spacing != self.size.min_spacing):
            raise DoesNotFit("a cue gives a link another spacing of knots, and the core has one")
        images = self._processes(tables, sample)
        images |= {
            Table.MIX: self._mix(tables),
            Table.TAPS: self._taps(tables),
            Table.LEVELS: self._levels(tables),
        }
        if self.size.rotators:
            images[Table.ROTATORS] = self._rotators(tables, sample)
        return images

    def _spectra(self) -> Rows:
        """Oldest draw first. Calls give draws in pairs, so one of the 256 meets a zero."""
        oldest_first = self.program.spectra[:, None, ::-1]
        by_parity = [np.pad(oldest_first, ((0, 0), (0, 0), pad)) for pad in ((0, 1), (1, 0))]
        layout = self.layouts[Table.SPECTRA]
        columns = np.concatenate(by_parity, axis=1).reshape(-1, len(layout.fields)).T
        count = len(self.program.spectra) * 2 * FILTER_CALLS // self.size.filter_units
        fields = dict(zip(layout.fields, columns, strict=True))
        return packed(layout, np.arange(count), count, **fields)

    def _noise_keys(self, start: int) -> Rows:
        shift, keys = self.size.slot_bits, self.program.noise_keys()
        units = enumerate(self.size.noise_units)
        rows = np.array([unit << shift | n for unit, own in units for n in range(len(own))])
        layout = self.layouts[Table.NOISE_KEYS]
        return packed(layout, rows[: len(keys)], rows[-1] + 1, key=keys.astype(object) + start)

    def _clocks(self, start: int) -> Rows:
        """A port that the Program does not delay has its filter's centre on the newest sample."""
        rows, positions, steps = [], [], []
        for held, ports in self.size.resamplers:
            side = self.program.clocks.outputs if ports.start else self.program.clocks.inputs
            for port, row in enumerate(ports):
                used = side and port < len(side.steps)
                delay, step = (side.delay, side.steps[port]) if side and used else (0, 0)
                rows.append(row)
                positions.append(Resampling(held.taps, delay, (step,)).position(0, start))
                steps.append(step)
        layout, wide = self.layouts[Table.CLOCKS], np.array(positions, dtype=object)
        return packed(layout, np.array(rows), layout.rows, position=wide, step=steps)

    def _processes(self, tables: Tables, sample: int) -> dict[Table, Rows]:
        lost, spacing = self.size.min_spacing, tables.process_spacing
        fading = tables.process_spectrum != CONSTANT
        index, fraction = tables.positions(sample)
        keys = self.program.keys(tables.process_stream).astype(object)
        oldest_draw = 2 * keys + (index - (formats.FILTER_LENGTH - 1)).astype(object)
        seeded_shift = formats.PHASE_BITS - formats.PHASOR_INDEX_BITS
        fields: dict[Table, dict[str, Any]] = {
            Table.STREAMS: {
                "draw": oldest_draw * fading.astype(object),
                "spectrum": tables.process_spectrum * fading,
            },
            Table.MOTIONS: {
                "step": fading * (tables.process_step << (spacing - lost)),
                "spacing": spacing,
                "fading": fading.astype(np.int64),
                "phase_step": tables.process_phase_step << (spacing - lost),
                "seeded_phase": self.program.seeded_phases(tables) >> seeded_shift,
            },
            Table.POSITIONS: {"fraction": fading * (fraction >> lost)},
            Table.PHASES: {"phase": tables.phases(sample) >> lost},
        }
        rows = self._process_rows
        return {
            table: packed(self.layouts[table], rows, max(1, len(rows)), **values)
            for table, values in fields.items()
            if table in self.layouts
        }

    def _mix(self, tables: Tables) -> Rows:
        order = self._entry_order
        return packed(
            self.layouts[Table.MIX],
            np.arange(len(order)),
            len(order),
            real=tables.mix_real[order],
            imag=tables.mix_imag[order],
            exponent=tables.mix_exponent[order],
            process=self._process_rows[tables.mix_process[order]],
        )

    def _taps(self, tables: Tables) -> Rows:
        return packed(
            self.layouts[Table.TAPS],
            self.schedule.tap_rows,
            self.size.taps,
            delay=tables.tap_delay - self.schedule.sdram_delays,
            bank=self.schedule.tap_sources % self.size.fold,
            spacing=tables.tap_spacing,
            entries=np.bincount(tables.mix_tap, minlength=tables.taps),
        )

    def _levels(self, tables: Tables) -> Rows:
        size = self.size
        chains = np.repeat(np.arange(len(size.chains)), [chain.outputs for chain in size.chains])
        rows = chains << size.slot_bits | self.schedule.last_slots
        unused = (0, size.outputs - len(tables.noise_mantissa))
        return packed(
            self.layouts[Table.LEVELS],
            rows,
            rows[-1] + 1,
            mantissa=np.pad(tables.noise_mantissa, unused),
            exponent=np.pad(tables.noise_exponent, unused),
            last=np.ones_like(rows),
        )

    def _rotators(self, tables: Tables, sample: int) -> Rows:
        """An input that shares a bus with a rotator is turned by a phase that stays zero."""
        bus, slot = np.divmod(self.schedule.rotator_sources, self.size.fold)
        return packed(
            self.layouts[Table.ROTATORS],
            bus << self.size.slot_bits | slot,
            self.size.buses << self.size.slot_bits,
            phase=tables.rotator_phases(sample),
            step=tables.rotator_step,
        )
