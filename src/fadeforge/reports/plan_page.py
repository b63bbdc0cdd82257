"""The page of a plan."""

from bisect import bisect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fadeforge.model.describe.certificate import Certificates
from fadeforge.model.describe.curves import allocation_errors, link_curves, receiver_curves
from fadeforge.model.describe.impairments import impairment_rows
from fadeforge.model.describe.tradeoffs import error_against_budget, error_against_taps
from fadeforge.reports.drawing import Picture
from fadeforge.reports.page import Cell, matrix_of, render
from fadeforge.reports.place_figures import place_pictures
from fadeforge.reports.plan_figures import (
    allocations_picture,
    curves_picture,
    network_picture,
    taps_picture,
    tradeoff_picture,
    verdicts_picture,
)

if TYPE_CHECKING:
    from fadeforge.boards.needs import Fit

MOST_DRAWN = 3  # links, and as many receivers
_SHADES_DB = (0.1, 0.5, 1.0, 2.0)


def plan_page(
    certificates: Certificates,
    described: Mapping[str, Any],
    chosen: "Fit | None",
    first: tuple[str, ...] = (),
    whole: bool = True,
) -> str:
    """`described` is what `plan --json` prints. The links named `first` are drawn in any case."""
    plan, links = certificates.plan, described["links"]
    distinct = [
        link for link, own in zip(links, plan.links, strict=True) if own.link.mirror_of is None
    ]
    shown = [links[number] for number in dict.fromkeys(map(certificates.number, first))]
    shown = shown or _worst(distinct)
    interfered = _worst([each for each in described["receivers"] if each["certificate"]["metrics"]])
    totals = [(each["name"], receiver_curves(certificates, each["name"])) for each in interfered]
    interference = []
    for name, curves in totals:
        if curves is not None:
            interference.append(curves_picture(curves))
            interference[-1].caption, interference[-1].title = curves.title + ".", f"At {name}"
    cells = {(link["from"], link["to"]): _cell(link) for link in sorted(links, key=_error)}
    return render(
        "plan.html",
        plan.network.scenario,
        whole,
        seed=plan.network.scenario.seed,
        plan=described,
        impairments=impairment_rows(described["impairments"]),
        nodes=len(plan.network.nodes),
        true_taps=sum(link["true_taps"] for link in links),
        overview=[network_picture(plan), *_budget_pictures(certificates)],
        places=place_pictures(plan.network),
        matrix=matrix_of(list(plan.network.nodes), cells),
        shown=[(link, _link_pictures(certificates, link)) for link in shown],
        hidden=0 if first else len(distinct) - len(shown),
        interference=interference,
        board=chosen,
    )


def _error(subject: Mapping[str, Any]) -> float:
    return float(subject["certificate"]["error_db"])


def _worst(subjects: list[Any]) -> list[Any]:
    if len(subjects) <= MOST_DRAWN:
        return subjects
    return sorted(subjects, key=_error, reverse=True)[:MOST_DRAWN]


def _cell(link: Mapping[str, Any]) -> Cell:
    title = f"{link['name']}: {len(link['taps'])} taps, {_error(link):.2f} dB"
    return Cell(str(len(link["taps"])), f"shade{bisect(_SHADES_DB, _error(link))}", title)


def _budget_pictures(certificates: Certificates) -> list[Picture]:
    plan = certificates.plan
    if len(plan.links) < 2:  # a lone link's own picture says the same
        return []
    errors = {"every link optimal": error_against_budget(plan)}
    own = plan.taps, certificates.error_db
    return [tradeoff_picture("Error against the tap budget", errors, own)]


def _link_pictures(certificates: Certificates, link: Mapping[str, Any]) -> list[Picture]:
    plan, name = certificates.plan, link["name"]
    planned = plan.link(name)
    curves = link_curves(certificates, name).values()
    pictures = [taps_picture(plan, planned), *map(curves_picture, curves)]
    if verdicts := [verdict for verdict in certificates.link(name).verdicts if verdict.in_snr]:
        pictures.insert(0, verdicts_picture(verdicts))
    if errors_by_width := allocation_errors(certificates, name):
        pictures.append(allocations_picture(errors_by_width))
    if len(planned.link.profile.paths) > 1:
        own = len(planned.at_rest.delays), _error(link)
        errors = error_against_taps(certificates, name)
        pictures.append(tradeoff_picture("Error against taps", errors, own))
    return pictures
