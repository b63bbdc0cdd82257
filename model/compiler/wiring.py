"""A placement spread over a link's antenna pairs: the rows that the link takes in a Program."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fadeforge.model.compiler.fractional_delay import Floats, Indices
from fadeforge.model.compiler.placement import Complexes, Placement, add_duplicates, join
from fadeforge.model.network import Link
from fadeforge.model.network.mimo import Coupling
from fadeforge.model.support import limits


@dataclass(frozen=True, eq=False)
class AntennaWiring:
    """Each antenna pair gets its own copy of the placement's taps, and MIMO correlation mixes
    independent copies of its processes. The arrays are [row], for the link's own rows of the
    process, tap and mix tables. Those named `*_of` say what in the placement a row is a copy of.

    Mix entry i adds factor[i] * placement.weight[entry_of[i]] of process mix_process[i] to tap
    mix_tap[i]. Entries are in order of their tap.
    """

    placement: Placement
    process_of: Indices
    process_copy: Indices  # which of the independent copies that the antenna pairs draw on
    tap_of: Indices
    tap_tx: Indices
    tap_rx: Indices
    mix_tap: Indices
    mix_process: Indices
    entry_of: Indices
    factor: Complexes

    def antennas(self, link: Link) -> tuple[Indices, Indices]:
        """[tap]: the transmit and the receive antenna. A reciprocal return link swaps the two."""
        return (self.tap_rx, self.tap_tx) if link.mirror_of else (self.tap_tx, self.tap_rx)

    @cached_property
    def merged(self) -> tuple[Indices, Indices, Complexes]:
        """(tap, process, weight), with one entry in each place."""
        weights = self.factor * self.placement.weight[self.entry_of]
        return add_duplicates(self.mix_tap, self.mix_process, weights)

    @cached_property
    def tap_powers(self) -> tuple[Floats, Floats]:
        """The mean steady and scattered power of each tap, before the link's gain."""
        tap, process, weight = self.merged
        fades = np.array([item.lobe is not None for item in self.placement.processes], dtype=bool)
        scattered, power = fades[self.process_of[process]], np.abs(weight) ** 2
        steady, fading = (
            np.bincount(tap, power * part, len(self.tap_of)).astype(np.float64)
            for part in (~scattered, scattered)
        )
        return steady, fading


class _Ways(NamedTuple):
    """Way i takes factor[i] of a process's copy number copies[copy[i]] to the antenna pair[i]."""

    copies: list[int]  # in the order that the pairs first use them
    copy: Indices
    pair: Indices
    factor: Complexes

    @classmethod
    def of(cls, factors: Complexes) -> "_Ways":
        pair, used = np.nonzero(factors)
        copies = list(dict.fromkeys(used.tolist()))
        places = np.zeros(factors.shape[1], dtype=np.int64)
        places[copies] = np.arange(len(copies))
        return cls(copies, places[used], pair, factors[pair, used])


@lru_cache(maxsize=16)  # by identity: the links of a mesh share a placement and a coupling
def wire(placement: Placement, coupling: Coupling) -> AntennaWiring:
    receive = coupling.steady.shape[0]
    kinds = [(p.matrix, p.lobe is not None or p.random_phase) for p in placement.processes]
    known = {kind: _Ways.of(coupling.factors(*kind)) for kind in set(kinds)}
    ways = [known[kind] for kind in kinds]
    counts = np.array([len(own.pair) for own in ways], dtype=np.int64)
    uses = counts[placement.process].sum()
    limits.check(uses, limits.MIX_ENTRIES, "mix entries", "Use fewer paths or antennas.")

    rows: dict[object, tuple[int, int, int]] = {}  # by name and copy: (row, process, copy)
    rows_of_ways = []
    for number, (process, own) in enumerate(zip(placement.processes, ways, strict=True)):
        taken = [rows.setdefault((process.name, c), (len(rows), number, c))[0] for c in own.copies]
        rows_of_ways.append(np.array(taken, dtype=np.int64)[own.copy])
    none = np.zeros(0, dtype=np.int64)
    process_of_way, row_of_way = (
        np.arange(len(ways)).repeat(counts),
        np.hstack([none, *rows_of_ways]),
    )
    pair_of_way = np.hstack([none, *(own.pair for own in ways)])
    factors = np.hstack([none + 0j, *(own.factor for own in ways)])

    entry, way = join(placement.process, process_of_way)
    span = max(len(placement.delays), 1)
    taps, mix_tap = np.unique(pair_of_way[way] * span + placement.tap[entry], return_inverse=True)
    order = np.argsort(mix_tap, kind="stable")
    tx, rx = np.divmod(taps // span, receive)
    return AntennaWiring(
        placement=placement,
        process_of=np.array([number for _, number, _ in rows.values()], dtype=np.int64),
        process_copy=np.array([copy for _, _, copy in rows.values()], dtype=np.int64),
        tap_of=taps % span,
        tap_tx=tx,
        tap_rx=rx,
        mix_tap=mix_tap[order],
        mix_process=row_of_way[way[order]],
        entry_of=entry[order],
        factor=factors[way[order]],
    )
