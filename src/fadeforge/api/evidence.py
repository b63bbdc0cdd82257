"""Plans and soundings as objects: data for a script, and a page for a file or a notebook."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fadeforge.model.compiler.compile import compile_plan
from fadeforge.model.compiler.plan import Plan
from fadeforge.model.describe.certificate import Certificates
from fadeforge.model.describe.plans import describe
from fadeforge.model.program import Program
from fadeforge.model.program.executor import Launch
from fadeforge.model.scenario import Scenario
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.staging import staged_file
from fadeforge.runtime.engines import launcher
from fadeforge.runtime.loading import (
    FileName,
    Loadable,
    board_of,
    load_scenario_only,
    plan_of,
    program_of,
)
from fadeforge.runtime.warning import warn

if TYPE_CHECKING:
    from fadeforge.api.channel import Channel
    from fadeforge.boards.needs import Fit


def page_path(path: FileName) -> Path:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is a web page, so its name ends in .html.")
    return Path(path)


class _Report(ABC):
    @abstractmethod
    def _page(self, whole: bool) -> str: ...

    def save(self, path: FileName) -> None:
        """Write one HTML file that needs no other, and no network."""
        with staged_file(page_path(path)) as partial:
            write_page(self, partial)

    def _repr_html_(self) -> str:
        return self._page(whole=False)


def write_page(report: _Report, path: Path) -> None:
    """For a caller that has staged the file itself."""
    path.write_text(report._page(whole=True), encoding="utf-8", errors="replace")


class PlanReport(_Report):
    """What `plan` returns."""

    def __init__(
        self, certificates: Certificates, chosen: "Fit | None", links: Sequence[str] = ()
    ) -> None:
        self._certificates, self._chosen, self._links = certificates, chosen, tuple(links)
        self.taps, self.latency = certificates.plan.taps, certificates.plan.total_latency

    @property
    def error_db(self) -> float:
        """The worst fitted error of any link."""
        return self._certificates.error_db

    def describe(self) -> dict[str, Any]:
        """What `fadeforge plan --json` prints."""
        described = describe(self._certificates)
        if self._chosen:
            described |= self._chosen.describe()
            described["warnings"] += self._chosen.warnings
            ends = self._chosen.clock_ends
            for clock in described["clocks"]:
                side = "inputs" if clock["side"] == "tx" else "outputs"
                clock["core_runs_out_at"] = ends.get((side, clock["node"]))
        return described

    def _page(self, whole: bool) -> str:
        from fadeforge.reports.plan_page import plan_page

        return plan_page(self._certificates, self.describe(), self._chosen, self._links, whole)

    def __repr__(self) -> str:
        return f"<plan: {self.taps:,} taps, worst fitted error {self.error_db:.2f} dB>"


class Sounding(_Report):
    """What `sound` returns. `verdict` is "pass", "fail" or "inconclusive"."""

    def __init__(
        self,
        planned: Plan,
        program: Program,
        launch: Launch,
        through: str,
        links: Sequence[str] = (),
        trains: int | None = None,
        advance: Callable[[], None] = lambda: None,
    ) -> None:
        from fadeforge.sounder.sounding import measure  # which a plan need not load

        self._plan, self._seed, self._through = planned, program.seed, through
        self._results = measure(
            planned, program, launch, links=links, trains=trains, advance=advance
        )
        self.verdict: str = self._results.verdict

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    @cached_property
    def checks(self) -> list[dict[str, Any]]:
        """Each has its name, subject and verdict, and the figures where it is farthest off."""
        return [check.describe() for check in self._results.checks]

    def describe(self) -> dict[str, Any]:
        """What `fadeforge sound --json` prints."""
        return {
            "passed": self.passed,
            "verdict": self.verdict,
            "false_alarm_rate": self._results.false_alarm_rate,
            "seed": self._seed,
            "samples": self._results.samples,
            "links": [
                {"name": link.channel.name, "trains": link.trains, "duration": link.duration}
                for link in self._results.links
            ],
            "checks": self.checks,
            "notes": list(self._results.notes),
        }

    def _page(self, whole: bool) -> str:
        from fadeforge.reports.sounding_page import sounding_page

        return sounding_page(self._plan, self._results, self._seed, self._through, whole)

    def __repr__(self) -> str:
        passed = sum(check["verdict"] == "pass" for check in self.checks)
        return f"<sounding: {self.verdict}, {passed:,} of {len(self.checks):,} checks passed>"


def plan(scenario: "Scenario | FileName | Channel") -> PlanReport:
    """A scenario's taps, their certificates and, if it names a board, its use of that."""
    planned = _planned(scenario)
    chosen = None
    if board := board_of(planned.network.scenario):
        from fadeforge.boards.fit import fit

        chosen = fit(compile_plan(planned), board)
    return PlanReport(Certificates(planned), chosen)


def sound(
    scenario: "Scenario | FileName | Channel",
    *,
    program: Loadable | None = None,
    engine: str = "twin",
    links: Sequence[str] = (),
    trains: int | None = None,
) -> Sounding:
    """Measure the scenario's channel, or another `program`, against the scenario's theory.

    `links` limits it to those. `trains` fixes the length, which it otherwise picks itself.
    """
    launch, planned = launcher(engine), _planned(scenario)
    if program is not None:
        tested = program_of(program)
    else:
        tested = _program_of_channel(scenario) or compile_plan(planned)
    through = f"the {engine} engine" + ("" if program is None else ", with another Program")
    return Sounding(
        planned, tested, launch, through, [links] if isinstance(links, str) else links, trains
    )


def _program_of_channel(source: object) -> Program | None:
    if isinstance(source, Scenario | str | os.PathLike):
        return None
    from fadeforge.api.channel import Channel  # which loads the twin

    return source.program if isinstance(source, Channel) else None


def _planned(scenario: "Scenario | FileName | Channel") -> Plan:
    if program := _program_of_channel(scenario):  # which has given its own warnings
        return plan_of(Scenario(**program.scenario))
    if isinstance(scenario, str | os.PathLike):
        scenario = load_scenario_only(scenario)
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"expected a Scenario, its file's name or a Channel, not {type(scenario).__name__}."
        )
    planned = plan_of(scenario)
    for warning in planned.warnings:
        warn(warning)
    return planned
