"""The page of a sounding."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fadeforge.model.compiler.plan import Plan
from fadeforge.reports.drawing import Picture
from fadeforge.reports.page import Cell, matrix_of, render
from fadeforge.reports.sounding_figures import check_picture, has_picture, scattering_picture
from fadeforge.reports.wording import counted, figure
from fadeforge.sounder.checks import FALSE_ALARM_RATE, Check, overall
from fadeforge.sounder.doppler_checks import SCATTERING, Scattering
from fadeforge.sounder.pulse_trains import PULSES
from fadeforge.sounder.sounding import LinkResult, SoundingResults

MOST_DRAWN = 3  # links, and as many receivers and radios
_MOST_PROBLEMS = 20
_ORDER = {"fail": 0, "inconclusive": 1, "pass": 2}


@dataclass(frozen=True)
class _Section:
    name: str
    verdict: str
    facts: str
    pictures: list[Picture]
    rows: list[dict[str, Any]]


def sounding_page(
    plan: Plan, results: SoundingResults, seed: int, through: str, whole: bool = True
) -> str:
    """`through` names the executor, and the Program if it is not the scenario's own."""
    checks = results.checks
    links = _worst_first(
        [(link, link.checks) for link in results.links if _tells_more(link, results)]
    )
    receivers = _worst_first(list(results.receivers.items()))
    radios = _worst_first(list(results.radios.items()))
    problems = sorted((c for c in checks if c.verdict != "pass"), key=lambda c: _rank([c]))
    cells = {(link.channel.source, link.channel.target): _cell(link) for link in results.links}
    return render(
        "sounding.html",
        plan.network.scenario,
        whole,
        seed=seed,
        through=through,
        sample_rate=plan.network.sample_rate,
        verdict=overall(checks),
        counts=Counter(check.verdict for check in checks),
        false_alarm_rate=f"{FALSE_ALARM_RATE:.0%}",
        notes=[*results.notes, *(f"Warning: {warning}" for warning in plan.warnings)],
        problems=[_row(check) for check in problems[:_MOST_PROBLEMS]],
        more_problems=max(0, len(problems) - _MOST_PROBLEMS),
        matrix=matrix_of(list(plan.network.nodes), cells),
        by_kind=_by_kind(checks)
        if len(results.links) > 1 or len(results.radios) > MOST_DRAWN
        else [],
        links=[
            _section(link.channel.name, own, _link_facts(link), link.scattering)
            for link, own in links
        ],
        receivers=[_section(name, own, "", None) for name, own in receivers],
        radios=[_section(name, own, "", None) for name, own in radios],
        radio_count=len(results.radios),
        link_count=len(results.links),
        receiver_count=len(results.receivers),
    )


def _tells_more(link: LinkResult, results: SoundingResults) -> bool:
    """Whether a link is worth drawing: a reciprocal one that passes looks like its original."""
    original = link.channel.links[0].link.mirror_of
    sounded = any(other.channel.name == original for other in results.links) if original else False
    return not sounded or overall(link.checks) == "fail"


def _rank(checks: Sequence[Check]) -> tuple[int, float]:
    return _ORDER[overall(checks)], -max((check.score for check in checks), default=0.0)


def _worst_first(subjects: list[tuple[Any, list[Check]]]) -> list[tuple[Any, list[Check]]]:
    """The links or receivers to draw. If all of them fit, they keep their order."""
    if len(subjects) <= MOST_DRAWN:
        return subjects
    return sorted(subjects, key=lambda subject: _rank(subject[1]))[:MOST_DRAWN]


def _row(check: Check) -> dict[str, Any]:
    return check.describe() | {"title": check.quantity.title, "label": check.quantity.label}


def _cell(link: LinkResult) -> Cell:
    verdict, worst = overall(link.checks), max(link.checks, key=lambda check: check.score)
    text = {"pass": f"{worst.score:.1f}", "fail": "×", "inconclusive": "?"}[verdict]
    return Cell(text, verdict, f"{link.channel.name}: {verdict}; farthest off is {worst.name}")


def _by_kind(checks: Sequence[Check]) -> list[dict[str, Any]]:
    kinds: dict[str, list[Check]] = defaultdict(list)
    for check in checks:
        kinds[check.name].append(check)
    return [
        _row(min(own, key=lambda check: _rank([check])))
        | {"passed": sum(check.verdict == "pass" for check in own), "of": len(own)}
        for own in kinds.values()
    ]


def _link_facts(link: LinkResult) -> str:
    channel = link.channel
    facts = [
        f"{planned.link.keys.model or 'paths'}, {planned.link.method}, "
        f"{counted(planned.taps, 'tap')}"
        + (f", Doppler {figure(planned.link.doppler, 'Hz')}" if planned.link.doppler else "")
        + "."
        for planned in channel.links
    ]
    if link.trains:
        facts.append(
            f"{link.trains:,} trains of {PULSES} pulses cover {figure(link.duration, 's')}"
            + (", each with a seed of its own." if link.redrawn else ".")
        )
    if any(planned.reduction.on_grid for planned in channel.links):
        facts.append(
            "Theory is of the planned taps; the plan's report compares them with the model."
        )
    return " ".join(facts)


def _section(name: str, checks: list[Check], facts: str, scattering: Scattering | None) -> _Section:
    pictures = []
    for check in checks:
        if check.quantity is SCATTERING and scattering is not None:
            pictures.append(scattering_picture(scattering, check.verdict))
        elif has_picture(check):
            pictures.append(check_picture(check))
    return _Section(name, overall(checks), facts, pictures, [_row(check) for check in checks])
