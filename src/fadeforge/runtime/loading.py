"""From a file to a Scenario or a Program, and from a Program to a file."""

import math
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from fadeforge.model.compiler.compile import compile_plan
from fadeforge.model.compiler.plan import Plan, plan_network
from fadeforge.model.network import Network
from fadeforge.model.network.resolve import resolve
from fadeforge.model.planners.goals import WHOLE_BAND_GOALS
from fadeforge.model.program import Program
from fadeforge.model.scenario import Scenario, load_scenario
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.staging import staged_file
from fadeforge.model.support.units import TIME, parse_quantity
from fadeforge.model.support.validation import reading
from fadeforge.runtime.warning import warn

if TYPE_CHECKING:
    from fadeforge.boards.catalogue import Board

FileName = str | os.PathLike[str]
Loadable = Scenario | Program | FileName

_TOO_MANY_TAPS = (
    "the taps that a short `exponential` profile needs do not fit, so it is sampled every 1/W and "
    'loses some of its delay spread. Set method = "optimal" to keep it, or correlated = false to '
    "accept that."
)
_WHOLE_BAND_ONLY = (
    "the taps that `optimal` needs for OFDM and MIMO receivers do not fit, so they are fitted to "
    'the whole band alone. Allow more taps or error, or set goal = ["ber", "outage"] for that.'
)


def load(
    path: FileName, settings: Sequence[str] = (), board: str | None = None
) -> Scenario | Program:
    """Read a scenario file, or a saved Program if the name ends in .json.

    `settings` are as for --set: ["seed=3", "links.0.gain=-20dB"]. A Program takes only a seed.
    """
    settings = [settings] if isinstance(settings, str) else settings
    if not _is_program(path):
        return load_scenario_only(path, settings, board)
    from fadeforge.model.program.program_file import load_program

    program = load_program(Path(path))
    if board is not None:
        raise InputError(f"{path}: a saved Program is already planned. Leave out --board.")
    for setting in settings:
        key, _, value = (part.strip() for part in setting.partition("="))
        if key != "seed":
            raise InputError(
                f"{path}: --set {setting[:100]}: only the seed of a saved Program can change. "
                "Run its scenario to change anything else."
            )
        program, _ = redrawn(program, None, value)
    return program


def load_scenario_only(
    path: FileName, settings: Sequence[str] = (), board: str | None = None
) -> Scenario:
    if _is_program(path):
        raise InputError(f"{path}: this needs a scenario, a .toml file, and not a saved Program.")
    if board and board.lower().endswith(".toml"):  # unlike the scenario's, it is relative to here
        board = os.path.abspath(board)
    return load_scenario(path, settings, board)


def save(source: Loadable, path: FileName, duration: float | str | None = None) -> None:
    """Save the Program of a scenario as JSON. Every later release runs it to the same bits.

    A channel that never stops changing is saved for `duration`, by default 10 s.
    """
    from fadeforge.model.program.program_file import to_json

    if not _is_program(path):
        raise InputError(f"{path}: a saved Program's name ends in .json.")
    with reading("duration"):
        seconds = None if duration is None else parse_quantity(duration, TIME)
        if seconds is not None and not 0 < seconds < math.inf:
            raise InputError("this must be above 0 s.")
    text = to_json(program_of(source), seconds)
    inputs = [] if isinstance(source, Scenario | Program) else [Path(source)]
    with staged_file(Path(path), inputs=inputs) as partial:
        partial.write_text(text, encoding="utf-8")


def plan_of(scenario: Scenario) -> Plan:
    """The plan that every command uses, so that a simulation has the taps of the board."""
    if scenario.board is not None:
        from fadeforge.boards.catalogue import check_board

        with scenario.named_in_errors(), reading("board"):
            check_board(scenario.board, scenario.folder)
    network = resolve(scenario)
    if losses := _lost_under_first_rules(network):
        return _best_that_fits(network, losses)
    return _planned(network)


def _lost_under_first_rules(network: Network) -> tuple[str, ...]:
    """A warning for each way in which today's rules may take more taps."""
    scatter = any(link.context.depends_on.rules for link in network.links)
    fitted = any(
        link.method == "optimal" and set(link.keys.goal) <= set(WHOLE_BAND_GOALS)
        for link in network.links
    )
    return (_TOO_MANY_TAPS,) * scatter + (_WHOLE_BAND_ONLY,) * fitted


def _best_that_fits(network: Network, losses: tuple[str, ...]) -> Plan:
    """What fitted its budget and its board under the first release's rules still does."""
    scenario = network.scenario
    try:
        return _fitting(_planned(network))
    except InputError:
        pass
    with suppress(InputError):
        document, folder, origin = scenario.document, scenario.folder, scenario.origin
        earlier = resolve(Scenario.from_document(document, folder=folder, origin=origin, rules=1))
        return _fitting(_planned(replace(earlier, warnings=(*earlier.warnings, *losses))))
    return _planned(network)  # neither fits, which its user reports as usual


def _fitting(plan: Plan) -> Plan:
    if board := board_of(plan.network.scenario):
        from fadeforge.boards.fit import fit
        from fadeforge.boards.misfit import require_fit

        program = compile_plan(plan)
        require_fit(fit(program, board, None), program, None)
    return plan


def _planned(network: Network) -> Plan:
    scenario = network.scenario
    budgeted = scenario.taps is None and any(link.method == "optimal" for link in network.links)
    board = board_of(scenario) if budgeted else None
    with scenario.named_in_errors():
        if board:
            from fadeforge.boards.budget import plan_for_board

            return plan_for_board(network, board)
        return plan_network(network)


def board_of(scenario: Scenario) -> "Board | None":
    if scenario.board is None:
        return None
    from fadeforge.boards.catalogue import find_board

    with scenario.named_in_errors(), reading("board"):
        return find_board(scenario.board, scenario.folder)


def program_of(source: Loadable) -> Program:
    """Load, plan and compile, as far as each is needed. The plan's warnings are issued."""
    return program_and_plan(source)[0]


def program_and_plan(source: Loadable) -> tuple[Program, Plan | None]:
    if isinstance(source, str | os.PathLike):
        source = load(source)
    if isinstance(source, Program):
        return source, None
    if not isinstance(source, Scenario):
        raise InputError(
            f"expected a Scenario, a Program or a file's name, not {type(source).__name__}. "
            "Make a Scenario from a dict with Scenario(**keys). Of a Channel, give its .program."
        )
    plan = plan_of(source)
    for warning in plan.warnings:
        warn(warning)
    return compile_plan(plan), plan


def redrawn(program: Program, plan: Plan | None, seed: object) -> tuple[Program, Plan | None]:
    """Another draw. It takes a new plan only where a model draws its paths from the seed too."""
    seed = checked_seed(seed)
    if seed != program.seed and has_drawn_paths(program):
        if plan is not None:
            plan = plan_of(plan.network.scenario.overridden([f"seed={seed}"]))
            return compile_plan(plan), plan
        warn(
            "a model of this Program drew its paths when it was planned, and a new seed does not "
            "draw them again. Use its scenario for that."
        )
    return program.reseeded(seed), plan


def has_drawn_paths(program: Program) -> bool:
    links = program.notes.get("links")
    return isinstance(links, list) and any(isinstance(x, dict) and x.get("drawn") for x in links)


def checked_seed(seed: object, name: str = "seed") -> int:
    text = str(seed.tolist() if hasattr(seed, "tolist") else seed)
    if not (text.isascii() and text.isdecimal() and len(text) <= 20 and int(text) < 1 << 64):
        raise InputError(f"{name}: {text[:40]!r} is not a whole number from 0 to 2**64 - 1.")
    return int(text)


def checked_seeds(seeds: object) -> list[int]:
    """From a list, a range, an array or a tensor."""
    listed = seeds.tolist() if hasattr(seeds, "tolist") else seeds
    if isinstance(listed, str | bytes) or not isinstance(listed, Iterable):
        raise InputError(f"seeds: expected one for each draw, as in range(64), not {seeds!r:.40}.")
    return [x if type(x) is int and 0 <= x < 1 << 64 else checked_seed(x, "seeds") for x in listed]


def _is_program(path: FileName) -> bool:
    return Path(path).suffix.lower() == ".json"
