"""All that one thread of the twin reads and writes, as a header of numbers and addresses.

Kernels take only the header, so a call costs the same for any Program. Two units of time matter:

- A *span* is a stretch of whole frames with no cue inside. Its knots are computed together.
- A *tile* is at most 1,024 samples of a span. Its delay lines and sums stay in the first cache.

Taps are visited by *slot*, which is their order by output. A *run* is neighbouring slots with one
output and one knot spacing, which the tap loop adds in a single pass.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.program import Program, curves, formats, randomness
from fadeforge.model.program.formats import Integers
from fadeforge.model.program.tables import COLUMNS, Tables

TILE = 1 << formats.MAX_SPACING
SPAN_KNOTS = 16  # the widest vector
KNOT_ROW = TILE + 2 * SPAN_KNOTS
CACHE_LINE = 64  # bytes
PADDING = 64  # elements after each array, for whole vectors that reach past its end
FEWEST_POINTS, MOST_POINTS = 2 * SPAN_KNOTS, 2 * TILE  # outputs of a Doppler filter that are kept
PADDED_FILTER = formats.FILTER_LENGTH + 1
DRAWS = PADDED_FILTER + MOST_POINTS + 2 * PADDING  # of each component
COMMON_OCTAVES = 16  # of the noise's tail probability: all but one value in 65,536
COMMON_EXPONENT = 127 + 31 - COMMON_OCTAVES  # of the least 31-bit tail among those, as a float32
QUANTILE_OCTAVES = 32  # so that a byte holds an index into `common_quantiles`

# Array name: (element, what it has one element for).
ARRAYS: dict[str, tuple[type, str]] = {
    **{name: (np.int64, name) for name in COLUMNS},
    "counts": (np.int64, "counts"),
    "lines": (np.int32, "lines"),  # [((Q, I), (I, -Q)), source, sample] pairs
    "sums": (np.int32, "sums"),  # [(I, Q), sample of the tile]
    "wide_sums": (np.int64, "sums"),
    "noise_places": (np.int32, "sums"),  # where each value of the tile is on the inverse CDF
    "draws": (np.int16, "draws"),  # [(I, Q), index]
    "spline_places": (np.int32, "spline"),  # [(point, first weights, last weights), knot]
    "keyed_stream": (np.int64, "processes"),  # the stream that `key` is of
    "key": (np.int64, "processes"),
    "points_spectrum": (np.int64, "processes"),  # the filter that `points` came from
    "points_index": (np.int64, "processes"),  # the index of the first of `points`
    "points_stop": (np.int64, "processes"),  # the index after the last
    "points": (np.int16, "points"),  # [process, (I, Q), point]
    "first_value": (np.int64, "processes"),
    "values": (np.int32, "values"),  # each process's pairs at the span's knots
    "weights": (np.int32, "weights"),  # [entry, WEIGHT_FIELDS]
    "mix_bound": (np.int64, "taps"),  # the most that a tap's entries could add up to
    "knots": (np.int32, "knots"),  # [(I, Q), knot] of one tap, with a vector to spare at each end
    "standing": (np.int32, "components"),  # [slot, (I, Q)]: the knot that the next span starts on
    "line_offset": (np.int32, "taps"),  # by slot: where the tap reads the tile's first sample
    "segment_start": (np.int32, "segments"),  # [slot, knot] mantissa pairs
    "segment_rise": (np.int32, "segments"),  # pairs, each half modulo 2**16
    "segment_shift": (np.int32, "segments"),  # from a product to the sum
    "segment_half": (np.int32, "segments"),  # what rounds that shift
    "first_run": (np.int64, "edges"),  # by output
    "run_slot": (np.int64, "runs"),
    "run_segment": (np.int64, "runs"),
    "run_spacing": (np.int64, "runs"),
    "run_steep": (np.int64, "runs"),  # some rise needs 17 bits
    "run_spills": (np.int64, "runs"),  # the 32-bit sums must be emptied before this run
}
# A batch starts each row from a fresh State, but for these. They are written before they are read,
# or checked against one that is restored, or meant to last.
SCRATCH = frozenset(
    {"counts", "sums", "wide_sums", "noise_places", "draws", "spline_places", "points", "values"}
    | {"weights", "mix_bound", "knots", "standing", "line_offset"}
    | {name for name in ARRAYS if name.startswith(("segment_", "run_"))}
)
# Arrays that the threads of a twin share, and never write.
SHARED: dict[str, type] = {
    "slot_tap": np.int64,
    "first_slot": np.int64,  # by output
    "first_entry": np.int64,  # by tap
    # By source. A delay line is its history and then a window of new samples. When that is full,
    # its end moves back to be the history. Each line is only as long as its own taps need.
    "line_depth": np.int64,  # samples of history
    "line_window": np.int64,  # a power of two of whole tiles
    "line_start": np.int64,  # where the window starts in `lines`
    "filters": np.int16,  # [spectrum, coefficient]: a zero, and then the oldest draw's first
    "draw_table": np.int16,
    "spline_table": np.int16,
    "phasor_table": np.int32,  # pairs
    "quantile_table": np.int32,  # (start, fall) as pairs
    "common_quantiles": np.int32,  # (fall, start), by the low bits of a float's exponent
    "ports": np.int64,  # [inputs and then outputs, PORT_FIELDS]
    "port_scale": np.float32,
    "copies": np.int64,  # [copy, COPY_FIELDS]: what cues write, in order, and then one at NEVER
    "seeds": np.int64,  # by row of a batch
}
# Arrays of one question about the gains.
ASKED: dict[str, type] = {
    "times": np.int64,
    "gains": np.complex128,  # [row, time, tap]
    "delays": np.int64,  # [time, tap]
}
RESTORED_NUMBERS = (
    "seed",
    "noise_seed",
    "frame",
    "inputs",
    "outputs",
    "rotators",
    "processes",
    "depth",  # the most samples of history in any line
    "conjugates_offset",  # from a sample in `lines` to its second copy
    "conjugates_from",  # before this time, a tap may meet a Q of -32768, which has no negative
    "longest_span",
    "cached_points",  # room in `points` for each process
    "first_weight_cell",  # a cue that writes the cells from here
    "stop_weight_cell",  # to here spoils `weights`
    "restored_first",  # the bytes after the first column's start that are not SCRATCH or tables
    "restored_stop",
    "time",  # the next sample
    "origin",  # the time of the call's first sample
    "next_copy",  # its place in `copies`
    "primed",  # whether `standing` is right
    "span_start",
    "span_stop",
)
NUMBERS = (
    *RESTORED_NUMBERS,
    "weights_ready",
    "rows",  # of a batch, each with one of `seeds`; 0 for a stream
    "first_row",  # its place in the ports' arrays
    "fresh",  # the address of the header that each row starts from
)
FIELDS = {name: place for place, name in enumerate([*NUMBERS, *ARRAYS, *SHARED, *ASKED])}
ELEMENTS = {name: element for name, (element, _) in ARRAYS.items()} | SHARED | ASKED
_WIDTHS = {name: np.dtype(element).itemsize for name, element in ELEMENTS.items()}
_SCRATCH_LAST = sorted(ARRAYS.items(), key=lambda item: item[0] in SCRATCH)
PORT_FIELDS = ("address", "stride", "is_float")  # of the call's first sample; in bytes
COPY_FIELDS = ("time", "cell", "count", "source")  # cells count from the first column's first row
# A mix weight as the pairs (I, -Q) and (Q, I), and how its products are rounded.
WEIGHT_FIELDS = ("conjugate", "swapped", "half", "shift")
NEVER = 1 << 62

# `counts` has these two, then one of clipped samples for each port, then each input's invalid ones.
CLIPPED_GAINS, CLIPPED_ROTATORS, CLIPPED_PORTS = range(3)


def address_of(array: NDArray[Any]) -> int:
    return array.ctypes.data


def _signed(seed: int) -> int:
    return seed - (seed >> 63 << 64)


def _round_up(value: int, step: int) -> int:
    return -(-value // step) * step


def _pairs(low: Integers, high: Integers) -> NDArray[np.int32]:
    return ((low & 0xFFFF) | (high << 16)).astype(np.int32)


def _fixed_tables() -> dict[str, NDArray[Any]]:
    turns = curves.phasor(np.arange(1 << formats.PHASOR_INDEX_BITS), formats.PHASOR_INDEX_BITS)
    start, fall = randomness.quantile_table()
    octaves = _pairs(fall, start).reshape(-1, 1 << randomness.SEGMENT_BITS)
    common = np.zeros_like(octaves[:QUANTILE_OCTAVES])
    common[COMMON_EXPONENT % QUANTILE_OCTAVES :][:COMMON_OCTAVES] = octaves[:COMMON_OCTAVES][::-1]
    return {
        "draw_table": randomness.draw_table().astype(np.int16),
        "spline_table": curves.spline_table().astype(np.int16),
        "phasor_table": _pairs(turns[:, 0], turns[:, 1]),
        "quantile_table": _pairs(start, fall),
        "common_quantiles": common,
    }


_FIXED_TABLES = _fixed_tables()
_FIXED_ADDRESSES = {name: address_of(array) for name, array in _FIXED_TABLES.items()}


class MemoryLayout:
    """The sizes, the places and the read-only arrays that a Program calls for."""

    def __init__(self, program: Program) -> None:
        tables, inputs, outputs = program.tables, len(program.inputs), len(program.outputs)
        self.max_delay, self.min_spacing = program.max_delay, program.min_spacing
        self.longest_delays = program.longest_delays()
        depths = [_round_up(delay, CACHE_LINE // 4) for delay in self.longest_delays.tolist()]
        windows = [max(TILE, 1 << (depth - 1).bit_length()) for depth in depths]
        lines = {
            "line_depth": np.array(depths, np.int64),
            "line_window": np.array(windows, np.int64),
        }
        spans = lines["line_depth"] + lines["line_window"] + PADDING
        lines["line_start"] = spans.cumsum() - spans + lines["line_depth"]
        longest_span = max(TILE, SPAN_KNOTS << self.min_spacing)
        # Room for every link at the closest knots. Pages that no span reaches cost no memory.
        knots = longest_span >> self.min_spacing
        self.numbers = {
            "seed": _signed(program.seed),
            "noise_seed": _signed(
                program.seed if program.noise_seed is None else program.noise_seed
            ),
            "frame": program.frame,
            "inputs": inputs,
            "outputs": outputs,
            "rotators": tables.rotators,
            "processes": tables.processes,
            "depth": max(depths, default=0),
            "conjugates_offset": int(spans.sum()),
            "longest_span": longest_span,
            "cached_points": 2 * knots,
        }
        lengths = {name: len(values) for name, values in tables.columns().items()} | {
            "counts": CLIPPED_PORTS + 2 * inputs + outputs,
            "lines": 2 * self.numbers["conjugates_offset"],
            "sums": 2 * TILE,
            "draws": 2 * DRAWS,
            "processes": tables.processes,
            "points": 2 * self.numbers["cached_points"] * tables.processes,
            "knots": 2 * KNOT_ROW,
            "spline": 3 * TILE,
            "weights": len(WEIGHT_FIELDS) * tables.entries,
            "values": knots * tables.processes,
            "components": 2 * tables.taps,
            "taps": tables.taps,
            "segments": knots * tables.taps,
            "edges": outputs + 1,
            "runs": tables.taps + 1,
        }
        if lengths["lines"] >= 1 << 31:
            raise MemoryError(
                f"{program.sources} delay lines of up to {max(depths)} samples need over 8 GB"
            )
        self.cells = sum(lengths[name] for name in COLUMNS)
        self.places: dict[str, slice] = {}
        self.size = 0
        for name, (_, unit) in _SCRATCH_LAST:
            if name not in COLUMNS:  # those are read one cell at a time, and lie end to end
                self.size = _round_up(self.size + PADDING * 8, CACHE_LINE)
            self.places[name] = slice(self.size, self.size + lengths[unit] * _WIDTHS[name])
            self.size = self.places[name].stop
        self.size += PADDING * 8
        self.numbers["restored_first"] = _round_up(8 * self.cells, CACHE_LINE)
        self.numbers["restored_stop"] = min(self.places[name].start for name in SCRATCH)
        self.numbers["first_weight_cell"] = self.first_cell("mix_real")
        self.numbers["stop_weight_cell"] = self.first_cell("mix_exponent") + tables.entries
        self.shared = self._program_arrays(program) | lines

    @staticmethod
    def _program_arrays(program: Program) -> dict[str, NDArray[Any]]:
        tables, outputs = program.tables, len(program.outputs)
        slot_tap = np.lexsort((tables.tap_source, tables.tap_spacing, tables.tap_output))
        filters = np.zeros((len(program.spectra) + 1, PADDED_FILTER), dtype=np.int16)
        filters[:-1, 1:] = program.spectra[:, ::-1]
        scales = [formats.FULL_SCALE / port.full_scale for port in program.inputs]
        scales += [port.full_scale / formats.FULL_SCALE for port in program.outputs]
        return {
            "slot_tap": slot_tap,
            "first_slot": np.searchsorted(tables.tap_output[slot_tap], np.arange(outputs + 1)),
            "first_entry": np.searchsorted(tables.mix_tap, np.arange(tables.taps + 1)),
            "filters": filters,
            "ports": np.zeros(len(scales) * len(PORT_FIELDS), dtype=np.int64),
            "port_scale": np.array(scales, dtype=np.float32),
        }

    def first_cell(self, column: str) -> int:
        return int(self.places[column].start) // 8


class State:
    """One thread's memory, about to run the frame that starts at `time`."""

    def __init__(self, layout: MemoryLayout, tables: Tables, time: int) -> None:
        self._layout = layout
        memory = np.zeros(layout.size + CACHE_LINE, dtype=np.uint8)
        self._memory = memory[-address_of(memory) % CACHE_LINE :]
        base = address_of(self._memory)
        fields = layout.numbers | {
            name: base + place.start for name, place in layout.places.items()
        }
        fields |= _FIXED_ADDRESSES
        fields |= {name: address_of(array) for name, array in layout.shared.items()}
        self._header = np.array([fields.get(name, 0) for name in FIELDS], dtype=np.int64)
        self.address, self._words = address_of(self._header), self._header.data
        self.counts, self._lines = self._array("counts"), self._array("lines")
        self._cells = self._memory[: 8 * layout.cells].view(np.int64)
        self.load(tables)
        self.set(time=time, span_stop=time)
        self._array("keyed_stream")[:] = -1

    def _array(self, name: str) -> NDArray[Any]:
        return self._memory[self._layout.places[name]].view(ELEMENTS[name])

    def set(self, **fields: int) -> None:
        for name, value in fields.items():
            self._words[FIELDS[name]] = value

    def restart(self, time: int) -> None:
        """Go to the start of a frame, with empty delay lines."""
        self._lines.fill(0)
        self.set(time=time, span_stop=time, primed=0, conjugates_from=0)

    def load(self, tables: Tables) -> None:
        np.concatenate(list(tables.columns().values()), out=self._cells)
        self.set(weights_ready=0)

    def tables(self) -> Tables:
        return Tables(**{name: self._array(name).copy() for name in COLUMNS})

    def copy_tables(self, other: "State") -> None:
        self._cells[:] = other._cells
        self.set(weights_ready=0)
