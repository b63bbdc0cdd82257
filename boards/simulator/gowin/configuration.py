"""The fuses of a Gowin bitstream, and the settings and connections that they mean."""

from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import numpy as np
from apycula import attrids, bslib, chipdb
from numpy.typing import NDArray

from fadeforge.model.support.errors import InputError

Place = tuple[int, int]  # a tile's row and column, or a fuse's within its tile
Fuses = frozenset[Place]

# The numbers of each kind of block's attributes, and of their named values.
_NAMES = {
    "SLICE": (attrids.cls_attrids, attrids.cls_attrvals),
    "BSRAM": (attrids.bsram_attrids, attrids.bsram_attrvals),
    "PLL": (attrids.pll_attrids, attrids.pll_attrvals),
    "IOB": (attrids.iob_attrids, attrids.iob_attrvals),
}
_UNREADABLE = "is damaged, or is no bitstream for the {}"
_RAM_ROWS = 256  # of the file's last part, for each row of block RAMs


@cache
def database(device: str) -> Any:
    with as_file(files("apycula") / f"{device}.msgpack.xz") as path:
        return chipdb.load_chipdb(path)


class GowinConfiguration:
    """`bitmap` is [row, column]: every tile's fuses, and below them the block RAMs' contents."""

    def __init__(self, bitmap: NDArray[np.uint8], device: str) -> None:
        self.bitmap, self.device, self.database = bitmap, device, database(device)
        chip = self.database
        self._tops = np.cumsum([0, *(chip[row, 0].height for row in range(chip.rows))])
        self._lefts = np.cumsum([0, *(chip[0, column].width for column in range(chip.cols))])
        heights = self._tops[-1] + np.array([0, _RAM_ROWS * len(chip.simplio_rows)])
        if bitmap.ndim != 2 or len(bitmap) not in heights or bitmap.shape[1] != self._lefts[-1]:
            raise InputError(_UNREADABLE.format(device))
        self._fuses: dict[Place, Fuses] = {}

    @classmethod
    def read(cls, file: Path, device: str) -> "GowinConfiguration":
        try:
            bitmap, _, footer, _ = bslib.read_bitstream(file)  # it asserts each frame's CRC
        except (AssertionError, ValueError, IndexError, UnboundLocalError):
            footer = None
        if not footer:
            raise InputError(_UNREADABLE.format(device))
        return cls(np.array(bitmap, np.uint8), device)

    def fuses(self, tile: Place) -> Fuses:
        """Those that are set."""
        if tile not in self._fuses:
            row, column = tile
            own = self.bitmap[slice(*self._tops[row : row + 2]), slice(*self._lefts[column:][:2])]
            self._fuses[tile] = frozenset((y, x) for y, x in np.argwhere(own).tolist())
        return self._fuses[tile]

    def sources(self, tile: Place, sink: str) -> tuple[list[str], bool]:
        """The wires that a tile's fuses would connect to `sink`, and whether any of them is set."""
        kind, fuses = self.database[tile], self.fuses(tile)
        options = kind.clock_pips.get(sink) or kind.pips.get(sink, {})
        chosen = fuses & frozenset().union(*options.values())

        def is_alone(source: str) -> bool:
            """Some other sources stay connected, and fight this one, until a fuse cuts them off."""
            cuts = kind.alonenode.get(sink, ())
            return all(cut <= fuses for others, cut in cuts if source not in others)

        found = [name for name, needed in options.items() if needed == chosen and is_alone(name)]
        return found, bool(chosen)

    def ram_contents(self, tile: Place) -> bytes:
        """A byte for each bit of a block RAM's 1,024 words of 18 bits."""
        top = self._tops[-1] + _RAM_ROWS * sorted(self.database.simplio_rows).index(tile[0])
        if top >= len(self.bitmap):
            return bytes(1024 * 18)
        word, bit = np.ogrid[:1024, :18]
        lines = self.database.rev_logicinfo("BSRAM_INIT")
        columns = np.array([lines[line][0] - 1 for line in range(4 * 18)])[4 * bit + (word >> 8)]
        rows = np.array([0, 128, 64, 192])[word & 3] + (word >> 2 & 63)
        return bytes(
            self.bitmap[top + _RAM_ROWS - 1 - rows, self._lefts[tile[1]] + columns].ravel()
        )


class Attributes:
    """Those of one block of a `kind`, whose fuses `table` gives in each of its `tiles`."""

    def __init__(
        self, configuration: GowinConfiguration, kind: str, table: str, tiles: Iterable[Place]
    ):
        chip = self._chip = configuration.database
        self._kind, tables = kind, chip.longval if kind == "IOB" else chip.shortval
        self._shares: list[tuple[Mapping[Any, Any], Fuses]] = [
            (tables.get(chip[tile].ttyp, {}).get(table, {}), configuration.fuses(tile))
            for tile in tiles
        ]

    def _needed(self, codes: set[int]) -> Fuses:
        """The fuses of all the tiles, told apart by an offset to their rows."""
        shares = (chipdb.get_table_fuses(codes, table) for table, _ in self._shares)
        return _joined(shares)

    @property
    def _set(self) -> Fuses:
        return _joined(fuses for _, fuses in self._shares)

    def has(self, **values: str) -> bool:
        """Whether the fuses differ from a blank block's as these values make them."""
        attributes, named = _NAMES[self._kind]
        pairs = ((attributes[name], named[value]) for name, value in values.items())
        codes = self._chip.logicinfo[self._kind]
        needed = self._needed({codes[pair] for pair in pairs if pair in codes})
        telling = needed ^ self._needed(set())
        return bool(telling) and self._set & telling == needed & telling

    def number(self, name: str) -> int | None:
        """An attribute's value, or None if its fuses are those of no value, as by default."""
        attribute = _NAMES[self._kind][0][name]
        codes = self._chip.logicinfo[self._kind].items()
        options = {value: self._needed({code}) for (at, value), code in codes if at == attribute}
        blank = self._needed(set())
        telling = frozenset().union(*(fuses ^ blank for fuses in options.values()))
        chosen = self._set & telling
        return next((value for value, fuses in options.items() if fuses & telling == chosen), None)

    def choice(self, name: str, among: Iterable[str]) -> str | None:
        """The same, by name."""
        number, named = self.number(name), _NAMES[self._kind][1]
        return next((value for value in among if named[value] == number), None)


def _joined(shares: Iterable[Iterable[Place]]) -> Fuses:
    return frozenset((1000 * n + y, x) for n, fuses in enumerate(shares) for y, x in fuses)
