"""An exported core's size: the scenario's, with room for other Programs if the user asks."""

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import pydantic

from fadeforge.export.forms import ExportForm
from fadeforge.hw.capacity import SLACK, demand, rounded_up, size_at_clock
from fadeforge.hw.loader import Loader
from fadeforge.hw.registers import VERSION, Table, layouts
from fadeforge.hw.schedule import DoesNotFit, tap_counts
from fadeforge.hw.size import MAX_FOLD, ROW_BITS, CoreSize, bits_for
from fadeforge.hw.sizing import check_addresses, with_lanes
from fadeforge.model.program import Program
from fadeforge.model.program.formats import Integers
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.text_files import read_text
from fadeforge.model.support.units import format_quantity

ENTRIES_A_TAP = 8  # a path between samples is mixed into a dozen taps, which it shares with others
LONGEST_DELAY = 1 << 20  # samples
LARGEST_QUEUE = 1 << 12  # words, for the sake of live changes alone: 14 block RAMs
CORE_FILE = "core.json"
_LARGEST_FILE = 1 << 20


def export_size(
    program: Program,
    clock: float,
    max_taps: int | None = None,
    max_delay: float | None = None,
    samples_per_clock: int | None = 1,
) -> CoreSize:
    """`max_delay` is in seconds. Spare taps are shared among the pairs of ports that have links."""
    tables = program.tables
    if max_taps is None and max_delay is None:
        return _with_queue(
            size_at_clock(program, clock, samples_per_clock=samples_per_clock), program
        )
    if max_taps is not None and max_taps < tables.taps:
        raise InputError(
            f"--max-taps: the scenario has {tables.taps} taps. Give that many or more, or plan "
            f'it with fewer: give its links method = "optimal", and --set taps={max_taps}.'
        )
    delay = program.max_delay if max_delay is None else _delay_samples(program, max_delay)

    def enlarge(size: CoreSize, cycles: float) -> CoreSize:
        counts = tap_counts(tables.tap_output, tables.tap_source, (size.outputs, size.sources))
        if max_taps is not None:
            counts = _topped_up(counts, max_taps)
            size = replace(
                size,
                fold=max(size.fold, int(min(cycles, MAX_FOLD, max_taps + size.outputs))),
                processes=max(size.processes, 1 << bits_for(max_taps)),
                entries=max(size.entries, 1 << min(ROW_BITS, bits_for(ENTRIES_A_TAP * max_taps))),
            )
        size = with_lanes(size, counts, delay, spare=True)
        if size.taps > 1 << ROW_BITS:
            raise InputError(
                f"--max-taps: a core has at most {1 << ROW_BITS:,} slots for taps, and this one "
                f"would have {size.taps:,}. Give fewer."
            )
        check_addresses(size)
        return size

    return _with_queue(size_at_clock(program, clock, enlarge, samples_per_clock), program)


def delay_warning(size: CoreSize) -> str | None:
    words = sum(len(chain.lanes) * chain.window for chain in size.chains) << size.delay_bits
    if words <= LONGEST_DELAY:
        return None
    return (
        f"its delay lines take {32 * words >> 20:,} Mbit of RAM on the chip, and may take many "
        "minutes to write: an export uses no SDRAM. `build` does, on a ULX3S."
    )


def _with_queue(size: CoreSize, program: Program) -> CoreSize:
    """With a cue queue that holds the driver's largest change: one of a link, or of a pair."""
    tables, held = program.tables, layouts(size)
    largest: dict[frozenset[str], int] = defaultdict(int)
    for link in program.notes.get("links", ()):
        taps, processes = range(*link["taps"]), range(*link["processes"])
        gain = held[Table.MIX].words * int(np.isin(tables.mix_tap, taps).sum())
        motion = held[Table.TAPS].words * len(taps)
        motion += (held[Table.MOTIONS].words + held[Table.PHASES].words) * len(processes)
        ends = frozenset((link["from"], link["to"]))
        largest[ends] += gain + motion if tables.rotators else max(gain, motion)
    words = max(largest.values(), default=0) + 2 * tables.rotators + 2
    return replace(size, cue_words=max(size.cue_words, min(LARGEST_QUEUE, 1 << bits_for(words))))


def _delay_samples(program: Program, seconds: float) -> int:
    """The delay line for paths up to `seconds`. An interpolator adds the latency on each side."""
    rate, reach = program.sample_rate, 2 * (program.latency - program.clocks.latency)
    least, most = max(0, program.max_delay - reach), LONGEST_DELAY - reach
    if not least <= seconds * rate * SLACK <= most:
        bounds = rounded_up(least / rate), -rounded_up(-(most - 1) / rate)
        raise InputError(
            "--max-delay: give from {}, which the scenario needs, to {}.".format(
                *(format_quantity(bound, "s") for bound in bounds)
            )
        )
    return math.ceil(seconds * rate) + reach


class SavedCore(pydantic.BaseModel):
    """What CORE_FILE holds."""

    version: int = VERSION
    clock: Annotated[float, pydantic.Field(gt=0, allow_inf_nan=False)]
    size: CoreSize
    form: ExportForm = ExportForm()


def earlier_core(folder: Path, program: Program) -> SavedCore:
    """That of the export in this folder, if the Program fits it and it keeps up."""
    path = folder / CORE_FILE
    text = read_text(path, _LARGEST_FILE)
    try:
        saved = SavedCore.model_validate_json(text)
        if saved.version != VERSION:
            raise InputError(f"{path}: that core has another register map. Export it again.")
        if saved.size.sdram_lines:
            raise ValueError("no export has any")
        check_addresses(saved.size)
        saved.form.check(saved.size)
        Loader(saved.size, program)
    except DoesNotFit as error:
        raise InputError(f"--like {folder}: {error}") from None
    except InputError:
        raise
    except (ValueError, ArithmeticError, LookupError):
        raise InputError(f"{path}: this is not as `export` wrote it. Export it again.") from None
    if (needed := demand(saved.size, program).cycles * program.sample_rate) > saved.clock * SLACK:
        raise InputError(
            f"--like: that core was made for {format_quantity(saved.clock, 'Hz')}, and needs "
            f"{format_quantity(needed, 'Hz')} to keep up with this scenario. Export a new one."
        )
    return saved


def _topped_up(counts: Integers, total: int) -> Integers:
    """Each spare tap goes to the pair that has the fewest."""
    counts = counts.copy()
    linked = np.flatnonzero(counts) if counts.any() else np.arange(counts.size)
    for _ in range(total - int(counts.sum())):
        counts.flat[linked[counts.flat[linked].argmin()]] += 1
    return counts
