"""From a chosen core to a bitstream that meets timing and passes its self-test, and its report."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from math import isclose
from pathlib import Path
from typing import Any

from fadeforge.boards import flow
from fadeforge.boards.assembly import assemble
from fadeforge.boards.needs import Fit
from fadeforge.boards.testbench.self_test import BitstreamCheck, check_bitstream
from fadeforge.hw import self_test_model
from fadeforge.hw.transports.transport import word_cycles
from fadeforge.model.support.errors import CheckError
from fadeforge.model.support.progress import Progress, silent
from fadeforge.model.support.units import format_quantity

_RESOURCE_NAMES = {"multipliers": "multipliers", "block_rams": "block RAMs", "luts": "LUTs"}
_SLACK = 1.25  # on the cycles that the self-test should take, before it counts as hung


@dataclass(frozen=True)
class Bitstream:
    chosen: Fit
    file: Path  # in the cache
    attempts: Sequence[flow.Layout]  # the last one met timing
    check: BitstreamCheck

    @property
    def layout(self) -> flow.Layout:
        return self.attempts[-1]

    def describe(self) -> dict[str, Any]:
        """The resources are nextpnr's, and `seconds` is of the tools, when they ran."""
        chosen, layout = self.chosen, self.layout
        stages = [layout.netlist.stage, *(attempt.stage for attempt in self.attempts)]
        pipeline_cycles = chosen.core().pipeline_cycles
        return {
            "taps": chosen.program.tables.taps,
            "max_taps": chosen.size.taps,
            "max_delay": chosen.size.longest_delay / chosen.program.sample_rate,
            "lanes": chosen.size.lanes,
            "fold": chosen.size.fold,
            "samples_per_clock": chosen.size.samples_per_clock,
            "sdram_lines": len(chosen.size.sdram_lines),
            "clock": chosen.clock,
            "fmax": layout.clock("sync_clock").fmax,
            "untimed": list(layout.untimed),
            **{name: layout.resources[name] for name in _RESOURCE_NAMES},
            "predicted": asdict(chosen.usage),
            "pipeline_cycles": pipeline_cycles,
            "pipeline_delay": pipeline_cycles / chosen.clock,
            "transport_rate": chosen.transport_rate,
            **chosen.transport_figures(),
            "real_time": chosen.real_time,
            "bitstream_check": self.check.describe(),
            "placer_seed": layout.seed,
            "seconds": sum(stage.seconds for stage in stages),
            "cached": all(stage.cached for stage in stages),
        }

    def summary(self) -> list[tuple[str, str]]:
        chosen, figures = self.chosen, self.describe()
        board, size, transport = chosen.board, chosen.size, chosen.transport

        def rounded(key: str, unit: str) -> str:
            return format_quantity(figures[key], unit, digits=4)

        return [
            ("board", f"{board.name} ({board.chip.name})"),
            (
                "taps",
                f"{figures['taps']:,} of {size.taps:,} ({size.shape}), "
                f"delays to {rounded('max_delay', 's')}",
            ),
            ("sample rate", format_quantity(chosen.program.sample_rate, "S/s")),
            ("clock", f"{rounded('clock', 'Hz')}, Fmax {rounded('fmax', 'Hz')}"),
            *(("not timed", f"paths {paths}") for paths in self.layout.untimed),
            *(
                (
                    title,
                    f"{figures[name]:,} of {getattr(board.chip, name):,} "
                    f"(predicted {figures['predicted'][name]:,})",
                )
                for name, title in _RESOURCE_NAMES.items()
            ),
            ("pipeline", f"{figures['pipeline_cycles']} cycles, {rounded('pipeline_delay', 's')}"),
            ("transport", f"{transport.title}, {rounded('transport_rate', 'S/s')} a port"),
            *chosen.transport_summary(),
            (
                "self-test",
                f"passed after {self.check.cycles:,} cycles, in simulation of the bitstream "
                f"({self.check.seconds:.0f} s)",
            ),
            *(("", note) for note in self.check.notes),
            (
                "tools",
                f"{figures['seconds']:.0f} s, seed {self.layout.seed}"
                + (", reused from the cache" if figures["cached"] else ""),
            ),
        ]

    def report(self, notes: Sequence[str]) -> str:
        design = self.layout.netlist.design
        sections = [
            ["These are place-and-route results, not measurements of a board.", *notes],
            [f"{name:12} {text}" for name, text in self.summary()],
            ["Core", self.chosen.size.to_json()],
            ["Pins", *(f"  {port:18} {pin}" for port, pin in design.pins.items())],
            ["The longest path of each clock", *(clock.describe() for clock in self.layout.clocks)],
        ]
        return "\n\n".join("\n".join(lines) for lines in sections) + "\n"


def make_bitstream(
    chosen: Fit, progress: Progress = silent, verify: Callable[[], object] = lambda: None
) -> Bitstream:
    """Raises CheckError if a tool fails, timing is not met, or the file fails in simulation.

    `verify` runs beside synthesis, and stops the build by raising.
    """
    with progress("Elaborating", None):
        design = assemble(chosen)
    attempts = flow.close_timing(flow.synthesise(design, progress, meanwhile=verify), progress)
    file = flow.pack(attempts[-1], progress)
    return Bitstream(chosen, file, attempts, _checked(chosen, file, progress))


def _checked(chosen: Fit, file: Path, progress: Progress) -> BitstreamCheck:
    """The board judges its own self-test. We also know the CRC and the clock that it must have."""
    core, samples = chosen.core(), chosen.transport.self_test_samples()
    ports = max(core.size.inputs, core.size.outputs)
    pace = max(core.cycles_a_sample(core.program), ports * word_cycles(ports))
    cycles = round(_SLACK * (core.priming_cycles + samples * pace))
    check = check_bitstream(file, chosen.board, chosen.transport.baud, cycles, progress)
    failure = check.failure
    if not failure and check.crc not in (
        None,
        self_test_model.expected_crc(core.size, core.program, samples),
    ):
        failure = "its self-test passes on another CRC than the golden model's"
    # A wrong clock also spoils the baud rate, so it is named ahead of that.
    if check.clock and not isclose(check.clock, chosen.clock, rel_tol=1e-6):
        failure = f"its PLL gives {check.clock / 1e6:g} MHz, not {chosen.clock / 1e6:g} MHz"
    if failure:
        raise CheckError(
            f"the bitstream does not work in simulation: {failure}. No bitstream was written. "
            f"This is a fault of fadeforge or its tools: please report it, with {file}"
        )
    return check
