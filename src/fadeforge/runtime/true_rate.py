"""Programs for a board whose own clock sets the sample rate, which is seldom the scenario's."""

from functools import cache, partial
from math import isclose
from typing import TYPE_CHECKING

from fadeforge.model.compiler.compile import compile_plan
from fadeforge.model.compiler.plan import Plan
from fadeforge.model.program import Program
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity, to_db
from fadeforge.runtime.loading import plan_of
from fadeforge.runtime.warning import warn

if TYPE_CHECKING:
    from fadeforge.boards.catalogue import Board
    from fadeforge.boards.needs import Fit
    from fadeforge.hw.transports.transport import Transport

SAME_RATE = 1e-6  # relative: far less than any crystal's error
NOTABLE_NOISE_DB = 0.5

Band = tuple[float, float]  # its edges, in Hz


def at_true_rate(
    program: Program, plan: Plan | None, rate: float, real_band: Band | None = None
) -> tuple[Program, Plan | None]:
    """Its scenario, planned again for this sample rate. A saved Program must have it already.

    `real_band` is what the board passes, if its signals are real audio.
    """
    settings = _for_real_signals(plan, real_band) if plan and real_band else []
    if isclose(program.sample_rate, rate, rel_tol=SAME_RATE) and not settings:
        return program, plan
    if plan is None:
        raise InputError(
            f"this saved Program is for {format_quantity(program.sample_rate, 'S/s')}, and the "
            f"board's clock gives {format_quantity(rate, 'S/s')}. Use its scenario, which is "
            "planned for the rate that the board has."
        )
    plan = plan_of(plan.network.scenario.overridden([f"sample_rate={rate!r}", *settings]))
    return compile_plan(plan).reseeded(program.seed), plan


def _for_real_signals(plan: Plan, real_band: Band) -> list[str]:
    """As for any real input, a width starts at 0 Hz. With none, the band is the board's."""
    written = plan.network.scenario.bandwidth
    if isinstance(written, tuple):
        return []
    return [f"bandwidth={list(real_band) if written is None else [0, written]}"]


def warn_of_noise(plan: Plan | None, rate: float) -> None:
    """A node's `noise` is spread over the sample rate, so at another it has another density."""
    if plan and any(node.keys.noise is not None for node in plan.network.nodes.values()):
        change = to_db(plan.network.sample_rate / rate)
        if abs(change) > NOTABLE_NOISE_DB:
            written, true = (format_quantity(r, "S/s") for r in (plan.network.sample_rate, rate))
            warn(
                f"the board's core runs at {true}, not {written}, and `noise` is spread over "
                f"that: in the band it is {abs(change):.1f} dB "
                f"{'stronger' if change > 0 else 'weaker'}. Give `snr`, or the board's sample_rate."
            )


def fit_at_true_rate(
    program: Program,
    plan: Plan | None,
    board: "Board",
    transport: "str | Transport | None",
    clock: float | None = None,
    boards: int = 1,
    samples_per_clock: int | None = None,
) -> "tuple[list[Fit], Plan | None]":
    """A core for each board, and the first one's plan. One that does not fit is refused."""
    from fadeforge.boards.budget import parts_of
    from fadeforge.boards.fit import fit
    from fadeforge.boards.misfit import require_fit
    from fadeforge.hw.transports.registry import TRANSPORTS

    kind = TRANSPORTS[transport or "serial"] if isinstance(transport, str | None) else transport
    remade = cache(partial(at_true_rate, program, plan, real_band=kind.real_band))

    def part_at(number: int, rate: float) -> Program:
        return parts_of(remade(rate)[0], boards)[number]

    choices = []
    for number, part in enumerate(parts_of(program, boards)):
        remake = partial(part_at, number) if plan else None
        chosen = fit(part, board, transport, clock, remake, samples_per_clock)
        require_fit(chosen, program, plan)
        if chosen.transport.sets_pace:
            remade(chosen.sample_rate)  # refuses a saved Program of another rate
        choices.append(chosen)
    warn_of_noise(plan, choices[0].program.sample_rate)
    return choices, remade(choices[0].program.sample_rate)[1]
