"""Programs for a board whose own clock sets the sample rate, which is seldom the scenario's."""

from functools import cache, partial
from math import isclose
from typing import TYPE_CHECKING

from fadeforge.model.compiler.compile import compile_plan
from fadeforge.model.compiler.plan import Plan
from fadeforge.model.program import Program
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity
from fadeforge.runtime.loading import plan_of

if TYPE_CHECKING:
    from fadeforge.boards.catalogue import Board
    from fadeforge.boards.fit import Fit
    from fadeforge.hw.transports.transport import Transport

SAME_RATE = 1e-6  # relative: far less than any crystal's error


def at_true_rate(program: Program, plan: Plan | None, rate: float) -> tuple[Program, Plan | None]:
    """Its scenario, planned again for this sample rate. A saved Program must have it already."""
    if isclose(program.sample_rate, rate, rel_tol=SAME_RATE):
        return program, plan
    if plan is None:
        raise InputError(
            f"this saved Program is for {format_quantity(program.sample_rate, 'S/s')}, and the "
            f"board's clock gives {format_quantity(rate, 'S/s')}. Use its scenario, which is "
            "planned for the rate that the board has."
        )
    plan = plan_of(plan.network.scenario.overridden([f"sample_rate={rate!r}"]))
    return compile_plan(plan).reseeded(program.seed), plan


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

    remade = cache(partial(at_true_rate, program, plan))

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
    return choices, remade(choices[0].program.sample_rate)[1]
