"""A whole scenario, on arrays."""

import reprlib
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal, Self
from unicodedata import normalize

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeforge.model.compiler.plan import Plan
from fadeforge.model.program import Program
from fadeforge.model.program.executor import Launch
from fadeforge.model.program.formats import TIME_BITS
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity
from fadeforge.model.support.validation import unknown
from fadeforge.runtime import gains
from fadeforge.runtime.arrays import (
    as_numbers,
    as_signals,
    complex_from,
    is_pairs,
    without_lone_axis,
)
from fadeforge.runtime.clipping import clipping_warnings
from fadeforge.runtime.engines import launcher
from fadeforge.runtime.input_check import InputCheck, StreamCheck
from fadeforge.runtime.live import LiveRunner
from fadeforge.runtime.loading import (
    Loadable,
    checked_seeds,
    has_drawn_paths,
    program_and_plan,
    redrawn,
)
from fadeforge.runtime.locking import Locked, exclusive
from fadeforge.runtime.remedies import Remedies, as_keys
from fadeforge.runtime.responses import Responses
from fadeforge.runtime.runner import Signals
from fadeforge.runtime.tensors import library_of, to_tensor
from fadeforge.runtime.warning import warn


class Emulator(Locked):
    """Passes each transmitter's samples to each receiver of a scenario.

    `scenario` is a Scenario, a Program or the name of a file. Every engine gives the same bits:
    "twin" is the fast one, "golden" defines them and "rtl" simulates the FPGA core. Time begins at
    the sample `start`, with nothing in the delay lines. Calls from several threads take turns, and
    a copy or a pickle goes on from the same sample with the same bits.
    """

    _library: str | None  # that made the last inputs, if they were tensors

    def __init__(
        self,
        scenario: Loadable,
        engine: Literal["twin", "golden", "rtl"] = "twin",
        *,
        threads: int = 1,
        start: int = 0,
    ) -> None:
        self._open(launcher(engine, threads), repr(engine), *program_and_plan(scenario), start)
        self._responses = Responses(threads)

    def __repr__(self) -> str:
        runner, rate = self._runner, format_quantity(self._program.sample_rate, "S/s")
        sending, hearing = (reprlib.repr([*n]) for n in (runner.transmitters, runner.receivers))
        return (
            f"<Emulator from {sending} to {hearing} at {rate}, seed {self._program.seed}, "
            f"on {self._engine}, at sample {runner.time:,}>"
        )

    @property
    def program(self) -> Program:
        """What is being run, for `save`, without the changes that `set` made."""
        return self._program

    @property
    def latency(self) -> int:
        """Samples by which every link is late, on top of its own delay."""
        return self._runner.program.latency

    @property
    def time(self) -> int:
        """The number of the next sample."""
        return self._runner.time

    @property
    @exclusive
    def noise_power(self) -> dict[str, float]:
        """By receiver: the mean of |noise|**2 at each antenna, in floats, at the present time."""
        program = self._runner.program
        return gains.noise_powers(program, program.tables_before(self.time // program.frame + 1))

    @exclusive
    def process(
        self, inputs: Mapping[str, ArrayLike], samples: int | None = None
    ) -> dict[str, NDArray[Any]]:
        """What each receiver gets while each node sends its input. The next call goes on in time.

        An input is complex (samples,) or (samples, antennas), and complex64 comes back. If they
        are int16 with a last axis of I and Q, so are the outputs. A node that is left out is
        silent; with none at all, `samples` says how long. Tensors come back as tensors.
        """
        if not isinstance(inputs, Mapping):
            node = next(iter(self._runner.transmitters), "node")
            raise InputError(f'give the inputs by node, as in process({{"{node}": x}}).')
        signals = dict(self._checked(node, array) for node, array in inputs.items())
        lengths = {node: len(array) for node, array in signals.items()}
        if samples is not None:
            lengths["samples="] = _checked_count(samples, "samples")
        if len(set(lengths.values())) != 1:
            raise InputError(
                f"the inputs differ in length: {lengths}. Pad the shorter ones with zeros."
                if lengths
                else "there is no input. Give one, or the length of the silence as samples=."
            )
        kinds = {is_pairs(array) for array in signals.values()}
        if len(kinds) > 1:
            raise InputError("some inputs are int16 and some are floats. Give them all alike.")
        if kinds:
            self._pairs = kinds.pop()
            self._library = next(filter(None, map(library_of, inputs.values())), None)
        return self._run(signals, max(lengths.values()))

    @exclusive
    def flush(self) -> dict[str, NDArray[Any]]:
        """What is still in the delay lines: the outputs of as much silence as the longest delay."""
        return self._run({}, self._runner.program.reach(self.time))

    @exclusive
    def reset(self, seed: int | None = None, *, start: int = 0) -> None:
        """Go back to time 0, or to `start`, with empty delay lines. A `seed` gives a new draw."""
        earlier = self._runner
        seed = self._program.seed if seed is None else seed
        self._start(*redrawn(self._program, self._plan, seed), start)
        earlier.close()

    @exclusive
    def set(self, /, **keys: Any) -> int:
        """Change a link or a node as the run goes on: `set(link="base:phone", gain="-20 dB")`.

        The keys are those of an event, and `at` defaults to the next frame. Returns the sample at
        which the change begins. `reset` forgets it.
        """
        self._check.is_due |= "snr" in keys
        return self._runner.set(**keys).sample

    @exclusive
    def impulse_response(
        self, source: str, target: str, samples: ArrayLike | None = None
    ) -> NDArray[np.complex128]:
        """h[time, rx, tx, lag] at these sample numbers, by default the next one.

        It holds the gain and the latency: y[n, rx] is the sum of h[n, rx, tx, lag] x[n - lag, tx],
        plus noise. Asking does not move time on.
        """
        program, times = self._runner.program, self.time if samples is None else samples
        return self._responses.impulse(program, (_name(source), _name(target)), times)

    @exclusive
    def frequency_response(
        self,
        source: str,
        target: str,
        samples: ArrayLike,
        frequencies: ArrayLike,
        seeds: Iterable[int] | None = None,
    ) -> NDArray[np.complex64]:
        """H[time, rx, tx, frequency] at these sample numbers, and these Hz from the centre.

        It is the transform of `impulse_response`, with the latency taken out. With `seeds` there is
        a first axis more, whose row k is what `reset(seeds[k])` would give.
        """
        ends, redraw = (_name(source), _name(target)), None
        program = self._runner.program if seeds is None else self._program
        draws = [program.seed] if seeds is None else checked_seeds(seeds)
        if seeds is not None and (not program.is_steady or has_drawn_paths(program)):
            redraw = self._redrawn
        grid = self._responses.frequency(program, ends, samples, frequencies, draws, redraw)
        result: NDArray[np.complex64] = grid[0] if seeds is None else grid
        return to_tensor(result, library_of(frequencies))

    @exclusive
    def close(self) -> None:
        """Release the engine's threads or its simulator."""
        self._runner.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(
        self, launch: Launch, engine: str, program: Program, plan: Plan | None, start: int
    ) -> None:
        super().__init__()
        self._launch, self._engine, self._pairs, self._check = launch, engine, False, StreamCheck()
        self._responses = Responses(threads=1)
        self._library = None
        self._full_scales = {port.node: port.full_scale for port in program.inputs}
        self._start(program, plan, start)

    @exclusive
    def _start(self, program: Program, plan: Plan | None, start: int) -> None:
        start = _checked_count(start, "start")
        self._runner = LiveRunner(self._launch, program, start, plan)
        self._program, self._plan = program, plan

    def _redrawn(self, seed: int) -> Program:
        return redrawn(self._program, self._plan, seed)[0]

    def _checked(self, node: str, samples: ArrayLike) -> tuple[str, Signals]:
        node, transmitters = _name(node), self._runner.transmitters
        if node not in transmitters:
            only_receives = f"no link starts at {node}: " if node in self._runner.receivers else ""
            raise InputError(only_receives + unknown("transmitter", node, transmitters))
        return node, as_signals(as_numbers(samples, node), len(transmitters[node]), node)

    def _run(self, signals: Mapping[str, Signals], count: int) -> dict[str, NDArray[Any]]:
        outputs = self._runner.process(signals, count, self._pairs)
        for node, sent in signals.items():
            self._check.add(node, count, partial(_as_floats, sent, self._full_scales[node]))
        if (clipping := self._runner.take_clipping()) or self._check.is_due:
            remedies = Remedies(self._program, as_keys)
            warnings = [*clipping_warnings(clipping, remedies, self._runner.peaks).values()]
            if self._check.is_due:
                check = InputCheck(remedies, changes=self._runner.changes)
                warnings += self._check.new_warnings(check)
            for warning in warnings:
                warn(warning)
        return {node: to_tensor(without_lone_axis(y), self._library) for node, y in outputs.items()}


def _as_floats(signals: Signals, full_scale: float, part: slice) -> Signals:
    return complex_from(signals[part], full_scale) if is_pairs(signals) else signals[part]


def _name(node: object) -> str:
    return normalize("NFC", str(node))


def _checked_count(value: object, name: str) -> int:
    if not isinstance(value, int | np.integer) or not 0 <= value < 1 << TIME_BITS:
        raise InputError(
            f"{name}: expected a whole number from 0 to 2**{TIME_BITS}, not {value!r}."
        )
    return int(value)
