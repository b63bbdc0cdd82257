"""The tables that `plan` prints, made from the same data as its JSON."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import click

from fadeforge.cli import terminal
from fadeforge.cli.place_tables import print_places
from fadeforge.model.describe.impairments import impairment_rows
from fadeforge.model.support.units import format_quantity

Data = dict[str, Any]

MOST_ROWS = 20  # of a table with a row for each link or event, without --all
WORST_SHOWN = 8
UNBOUNDED_DB = 99  # in a certificate, stands for a figure without bound


def print_plan(plan: Data, every_link: bool) -> None:
    click.echo(_headline(plan))
    links = plan["links"]
    shown, which = links, ""
    if len(links) > MOST_ROWS and not every_link:
        _print_summary(links)
        shown = sorted(links, key=lambda link: -link["certificate"]["error_db"])[:WORST_SHOWN]
        which = f" (the {len(shown)} worst of {len(links):,}; --all lists every link)"
    if links:
        _print_taps(shown, f"Taps and errors{which}")
        _print_safety(links)
        _print_channels(shown)
        _print_budget(plan, {link["name"] for link in shown})
    _print_receivers(plan["receivers"])
    if rows := impairment_rows(plan["impairments"]):
        headings = ["node", "side", "impairment", "as it runs"]
        _table("Impairments, which no certificate counts", headings, rows)
    _print_clocks(plan)
    _print_events(plan["events"], every_link)
    print_places(plan, every_link)
    _print_notes(shown)


def print_link(link: Data) -> None:
    pairs = any("tx" in tap for tap in link["taps"])
    _table(
        f"Taps of {link['name']}",
        [*([">tx", ">rx"] if pairs else []), ">delay, samples", ">power, dB", ">K-factor"],
        (
            [
                *([tap["tx"], tap["rx"]] if pairs else []),
                tap["delay_samples"],
                _number(10 * math.log10(tap["power"]) if tap["power"] else None),
                "steady" if tap["k_factor"] is None else f"{tap['k_factor']:.4g}",
            ]
            for tap in link["taps"]
        ),
    )
    _table(
        f"Certificate of {link['name']}",
        ["figure", ">true", ">planned", ">error, dB", ">+/-", "fitted"],
        (
            [
                metric["name"],
                *(_figure(metric[side], metric["unit"]) for side in ("true", "planned")),
                _number(metric["error_db"], "+.2f"),
                f"{metric['uncertainty_db']:.2f}",
                "yes" if metric["fitted"] else "no",
            ]
            for metric in link["certificate"]["metrics"]
        ),
    )
    _print_safety([link], f"Receivers on {link['name']}")


def print_board(plan: Data, resources: Iterable[Sequence[str]], with_transport: bool) -> None:
    parallel = f", {plan['samples_per_clock']} samples a clock," * (plan["samples_per_clock"] > 1)
    _table(
        f"On {plan['board']}: {_count(plan['lanes'], 'lane')} of fold {plan['fold']}{parallel} at "
        f"{_quantity(plan['clock'], 'Hz')}, estimated before place-and-route",
        ["resource", ">used", ">of", ">share"],
        resources,
    )
    carries = f"{plan['transport']} carries {_quantity(plan['transport_rate'], 'S/s')} a port"
    verdict = "yes" if plan["real_time"] else "no"
    if with_transport:
        click.echo(f"\nReal time: {verdict}; {carries}.")
    else:
        click.echo(f"\nReal time: {verdict}, for the core alone; {carries}. See --transport.")


def _headline(plan: Data) -> str:
    rate, latency = plan["sample_rate"], plan["latency"]
    true = sum(link["true_taps"] for link in plan["links"])
    waited = f" ({_quantity(latency / rate, 's')})" if latency else ""
    return (
        f"{_count(len(plan['links']), 'link')}: {true:,} -> {_count(plan['taps'], 'tap')}, "
        f"worst fitted error {plan['error_db']:.2f} dB\n"
        f"{_quantity(plan['band'][1] - plan['band'][0], 'Hz')} at {format_quantity(rate, 'S/s')}, "
        f"latency {_count(latency, 'sample')}{waited}"
    )


def _print_summary(links: list[Data]) -> None:
    alike: dict[tuple[str, int], list[Data]] = defaultdict(list)
    for link in links:
        alike[link["method"], len(link["taps"])].append(link)
    if len(alike) > MOST_ROWS:
        alike = {
            (method, 0): [link for link in links if link["method"] == method] for method, _ in alike
        }
    _table(
        "Links, by their taps",
        [">links", "method", ">taps each", ">fitted, dB", ">not fitted, dB"],
        (
            [
                f"{len(members):,}",
                method,
                f"{_span(link['true_taps'] for link in members)} -> "
                f"{_span(len(link['taps']) for link in members)}",
                _span((link["certificate"]["error_db"] for link in members), ".2f"),
                _span((link["certificate"]["unfitted_error_db"] for link in members), ".1f"),
            ]
            for (method, _), members in sorted(alike.items())
        ),
    )


def _print_taps(links: list[Data], title: str) -> None:
    def row(link: Data) -> list[str]:
        planned = "dropped" if link["dropped"] else len(link["taps"])
        fitted, unfitted = (_worst(link["certificate"], kind) for kind in (True, False))
        return [
            link["name"],
            link["method"],
            f"{link['true_taps']} -> {planned}",
            *fitted,
            unfitted[0].partition(" ")[0],
            unfitted[1],
        ]

    headings = ["link", "method", ">taps", ">fitted, dB", "at", ">not fitted", "at"]
    _table(title, headings, map(row, links))


def _print_safety(links: list[Data], title: str = "Receivers that the taps are safe for") -> None:
    """For each kind of receiver, the link that misleads it most."""
    kinds: dict[str, list[tuple[Data, str]]] = defaultdict(list)
    for link in links:
        for verdict in link["certificate"]["safe_for"] if link["method"] != "exact" else ():
            kinds[verdict["receiver"]].append((verdict, link["name"]))
    several = any(len(verdicts) > 1 for verdicts in kinds.values())

    def row(receiver: str, verdicts: list[tuple[Data, str]]) -> list[str]:
        worst, name = max(verdicts, key=lambda each: abs(each[0]["error_db"]))
        safe = f"{sum(verdict['safe'] for verdict, _ in verdicts):,} of {len(verdicts):,}"
        return [receiver, *([safe, name] if several else []), worst["verdict"]]

    if several and all(verdict["safe"] for each in kinds.values() for verdict, _ in each):
        click.echo(
            "\nThe taps are safe, within 1 dB, for every kind of receiver that is certified."
        )
    elif kinds:
        headings = ["receiver", *([">safe links", "worst link"] if several else []), "verdict"]
        _table(title, headings, (row(*each) for each in kinds.items()))


def _print_channels(links: list[Data]) -> None:
    def row(link: Data) -> list[str]:
        regime, slow = link["regime"], link["regime"]["slow_fading_until"]
        return [
            link["name"],
            link["model"] or "-",
            _quantity(link["doppler"], "Hz"),
            _quantity(link["rms_delay_spread"], "s"),
            f"{float(format(regime['wl'], '.3g')):g}: {regime['in_frequency']}",
            _quantity(slow, "s") if slow else "-",
        ]

    headings = ["link", "model", ">Doppler", ">rms delay", "regime, WL", ">BT = 1 at"]
    _table("True channels", headings, map(row, links))


def _print_budget(plan: Data, names: set[str]) -> None:
    entries = [
        entry
        for receiver in plan["receivers"]
        for entry in receiver["budget"]
        if entry["link"] in names
    ]
    columns = {"gain_db": ">gain, dB", "received_dbfs": ">received, dBFS"}
    if any(entry["path_loss_db"] for entry in entries):
        columns = {
            "power_dbm": ">sent, dBm",
            "gain_db": ">gain, dB",
            "path_loss_db": ">loss, dB",
            "received_dbm": ">received, dBm",
            "received_dbfs": ">dBFS",
        }
    if any(entry["snr_db"] is not None for entry in entries):
        columns["snr_db"] = ">SNR, dB"
    _table(
        "Link budget",
        ["link", "role", *columns.values()],
        ([e["link"], e["role"], *(_number(e[key]) for key in columns)] for e in entries),
    )


def _print_receivers(receivers: list[Data]) -> None:
    columns = {
        "rx_gain_db": ">gain, dB",
        "noise_dbfs": ">noise, dBFS",
        "snr_db": ">SNR, dB",
        "headroom_db": ">headroom, dB",
    }
    _table(
        "Receivers",
        ["node", *columns.values(), ">interference error, dB"],
        (
            [
                receiver["name"],
                *(_number(receiver[key]) for key in columns),
                _worst(receiver["certificate"], fitted=True)[0],
            ]
            for receiver in receivers
        ),
    )


def _print_clocks(plan: Data) -> None:
    def lasts(samples: int | None) -> str:
        return _quantity(samples / plan["sample_rate"], "s") if samples else ""

    if clocks := plan["clocks"]:
        on_core = any("core_runs_out_at" in clock for clock in clocks)
        _table(
            "Clocks: a longer run is refused",
            ["node", "side", ">ppm", "uses up its", ">runs out after", *[">on the core"] * on_core],
            (
                [
                    *(clock["node"], clock["side"], f"{clock['offset_ppm']:+g}", clock["uses"]),
                    lasts(clock["runs_out_at"]),
                    *[lasts(clock.get("core_runs_out_at"))] * on_core,
                ]
                for clock in clocks
            ),
        )


def _print_events(events: list[Data], every: bool) -> None:
    shown = events if every else events[:MOST_ROWS]
    rest = f" (the first {len(shown)} of {len(events):,}; --all lists every one)"
    if events:
        _table(
            "Events, at the times they take effect" + (rest if len(shown) < len(events) else ""),
            [">asked for", ">at", ">sample", ">ramp", "on", "sets"],
            (
                [
                    format_quantity(event["requested"], "s"),
                    format_quantity(event["at"], "s"),
                    f"{event['sample']:,}",
                    format_quantity(event["ramp"], "s"),
                    _some([*event["links"], *event["nodes"]]),
                    ", ".join(_setting(key, value) for key, value in event["set"].items()),
                ]
                for event in shown
            ),
        )


def _some(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 2 else f"{names[0]} and {len(names) - 1:,} more"


def _setting(key: str, value: object) -> str:
    if not isinstance(value, int | float):
        return f"{key} {value}"
    unit = {"doppler": "Hz", "frequency_shift": "Hz", "delay": "s", "speed": "m/s"}.get(key)
    level = {"gain": " dB", "snr": " dB", "noise": " dBFS"}.get(key, "")
    return f"{key} {format_quantity(value, unit) if unit else f'{value:g}{level}'}"


def _print_notes(links: list[Data]) -> None:
    notes = [f"{link['name']}: {note}" for link in links for note in link["notes"]]
    if any("tx" in tap for link in links for tap in link["taps"]):
        notes.append(
            "A MIMO link's taps and `mimo` errors are for all antenna pairs; the rest, one."
        )
    if notes:
        click.echo("\n" + "\n".join(notes))


def _worst(certificate: Data, fitted: bool) -> tuple[str, str]:
    """The largest error with its uncertainty, and the figure that it is in."""
    metrics = [metric for metric in certificate["metrics"] if metric["fitted"] == fitted]
    if not metrics:
        return "-", ""
    worst = max(metrics, key=lambda metric: abs(metric["error_db"]))
    size = abs(worst["error_db"])
    family = worst["name"].partition("_")[0]  # a coded figure's whole name is left to --link
    name = family if family in ("subband", "estimation", "mimo") else worst["name"]
    if size >= UNBOUNDED_DB:
        return "unbounded", name
    return f"{size:.2f} +/- {worst['uncertainty_db']:.2f}", name if size >= 0.05 else ""


def _table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    click.echo()
    terminal.print_table(headings, rows, title=title)


def _figure(value: float | None, unit: str) -> str:
    if value is None:
        return "-"
    if unit == "dB" and value >= UNBOUNDED_DB:
        return "floor"
    if unit.startswith("dB"):
        return f"{value:.2f} {unit}"
    return _quantity(value, unit) if unit == "s" else f"{value:.3g} {unit}".rstrip()


def _quantity(value: float, unit: str) -> str:
    return format_quantity(value, unit, digits=3)


def _number(value: float | None, style: str = ".1f") -> str:
    return "-" if value is None else format(value, style.replace(".", "z."))


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _span(values: Iterable[float], style: str = ",") -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(end, style) for end in (ordered[0], ordered[-1])))
