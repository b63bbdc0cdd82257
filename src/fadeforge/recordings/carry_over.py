"""What a received recording inherits from the recordings that were sent to it."""

import re
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any

from fadeforge.recordings.formats.sigmf_metadata import (
    COUNT,
    EDGES,
    START,
    USED_BITS,
    declared_extensions,
)
from fadeforge.recordings.recording import Metadata, warn

_EXTENSION = {"name": "fadeforge", "version": "1.0.0", "optional": True}

# The other core keys describe the input's own files.
_KEPT_FIELDS = ("core:author", "core:license", "core:description", "core:hw", "core:geolocation")
_KEPT_IN_CAPTURES = ("core:frequency", "core:datetime", "core:global_index", "core:geolocation")
_DATETIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(\.\d{1,30})? ?(Z|[+-][\d:]{2,5})")


@dataclass(frozen=True)
class Arrival:
    """A recording that reaches the receiver `delay` samples late and `shift` hertz higher."""

    node: str
    metadata: Metadata
    samples: int | None
    delay: int
    shift: float = 0.0
    pace: float = 1.0  # the receiver's samples for each of the recording's, if their clocks differ

    def moved(self, sample: int) -> int:
        late = sample + self.delay
        return late if self.pace == 1 else round(late * self.pace)


@dataclass(frozen=True)
class Stretch:
    """The part of the whole run that a recording holds."""

    start: int
    samples: int | None
    sample_rate: float

    def holds(self, index: int) -> bool:
        return self.samples is None or index < self.samples


def carried_over(
    arrivals: Sequence[Arrival], stretch: Stretch, made_by: str, origin: Mapping[str, Any]
) -> Metadata:
    """Annotations come from every arrival, and the rest from the first that has any.

    `origin` says how the recording was made, and goes under the `fadeforge` extension.
    """
    fields: dict[str, Any] = {}
    for arrival in reversed(arrivals):
        fields |= _kept(arrival.metadata.fields, _KEPT_FIELDS)
    authors = [a.metadata.fields.get("core:author") for a in arrivals]
    if any(authors):
        fields["core:author"] = "; ".join(dict.fromkeys(filter(None, authors)))
    fields.pop(USED_BITS, None)  # it would change how the output's own samples are read
    fields["core:recorder"] = made_by
    fields |= {f"fadeforge:{key}": value for key, value in origin.items()}
    captured = next((arrival for arrival in arrivals if arrival.metadata.captures), None)
    captures = _captures(captured, stretch) if captured else []
    annotations = [note for arrival in arrivals for note in _annotations(arrival, stretch)]
    annotations.sort(key=lambda note: note[START])
    fields["core:extensions"] = _declarations(arrivals, [fields, *captures, *annotations])
    return Metadata(fields, captures, annotations)


def _kept(item: Mapping[str, Any], core_keys: Sequence[str]) -> dict[str, Any]:
    return {
        key: value
        for key, value in item.items()
        if key in core_keys or (":" in key and not key.startswith(("core:", "fadeforge:")))
    }


def _captures(arrival: Arrival, stretch: Stretch) -> list[dict[str, Any]]:
    by_start = {}
    for capture in arrival.metadata.captures:
        # A capture at 0 stays there, so that no sample is left without one.
        start = (capture[START] and arrival.moved(capture[START])) - stretch.start
        moved = {START: max(start, 0), **_kept(capture, _KEPT_IN_CAPTURES)}
        skipped = moved[START] - start
        if "core:global_index" in moved:
            moved["core:global_index"] += skipped
        seconds = Fraction(skipped) / Fraction(stretch.sample_rate)
        written = moved.pop("core:datetime", "")
        if later := _later(written, seconds):
            moved["core:datetime"] = later
        elif written:
            warn(
                f"the input of {arrival.node} has a core:datetime that is not a time with its "
                'zone, such as "2025-01-31T12:00:00Z". It is left out of the output.'
            )
        if stretch.holds(moved[START]):
            by_start[moved[START]] = moved
    return list(by_start.values())


def _later(written: str, seconds: Fraction) -> str | None:
    """A time with any zone, moved on and in UTC, to the nanosecond. None if it is not one."""
    match = _DATETIME.fullmatch(written.strip().upper())
    if not match:
        return None
    date, clock, fraction, zone = match.groups("")
    whole, nanoseconds = divmod(round((Fraction(f"0{fraction}") + seconds) * 10**9), 10**9)
    try:
        moment = datetime.fromisoformat(f"{date}T{clock}{zone}").astimezone(UTC)
        moment = moment.replace(tzinfo=None) + timedelta(seconds=whole if seconds else 0)
    except (ValueError, OverflowError):
        return None
    return moment.isoformat() + (f".{nanoseconds:09}Z" if seconds else f"{fraction}Z")


def _annotations(arrival: Arrival, stretch: Stretch) -> list[dict[str, Any]]:
    carried = []
    for annotation in arrival.metadata.annotations:
        start = arrival.moved(annotation[START]) - stretch.start
        moved = {key: value for key, value in annotation.items() if ":" in key}
        moved |= {START: max(start, 0), "fadeforge:from": arrival.node}
        if COUNT in moved:
            end = annotation[START] + annotation[COUNT]
        else:
            end = _end_of_capture(arrival, annotation)
        end = None if end is None else arrival.moved(end) - stretch.start
        if COUNT in moved and end is not None:
            last = end if stretch.samples is None else min(end, stretch.samples)
            moved[COUNT] = last - moved[START]
        edges = [moved.pop(edge) + arrival.shift for edge in EDGES if edge in moved]
        if len(edges) == len(EDGES):  # SigMF allows them only as a pair
            moved |= dict(zip(EDGES, edges, strict=True))
        if stretch.holds(moved[START]) and (start >= 0 or end is None or end > 0):
            carried.append(moved)
    return carried


def _end_of_capture(arrival: Arrival, annotation: Mapping[str, Any]) -> int | None:
    """Where an annotation with no count ends."""
    captures = arrival.metadata.captures
    later = bisect_right(captures, annotation[START], key=lambda capture: capture[START])
    return int(captures[later][START]) if later < len(captures) else arrival.samples


def _declarations(
    arrivals: Sequence[Arrival], items: Sequence[Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """Every namespace in use is declared, even one that the input used without declaring it."""
    known = {
        extension["name"]: extension
        for arrival in arrivals
        for extension in declared_extensions(arrival.metadata.fields)
    } | {"fadeforge": _EXTENSION}
    used = {key.partition(":")[0] for item in items for key in item} | set(known)
    return [
        {
            "name": name,
            "version": str(known.get(name, {}).get("version", "unknown")),
            "optional": known.get(name, {}).get("optional") is not False,
        }
        for name in sorted(used - {"core"})
    ]
