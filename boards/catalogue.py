"""Board files: the chip, its oscillator and its pins. The listed boards are beside this module."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, combinations
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from fadeforge.boards import board_tables as tables
from fadeforge.boards.board_tables import PIN
from fadeforge.boards.families import CHIPS, FAMILIES
from fadeforge.boards.families.family import Chip, Family
from fadeforge.boards.platforms import Platform
from fadeforge.hw.transports.registry import TRANSPORTS
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.text_files import parse_toml, read_text
from fadeforge.model.support.units import Frequency
from fadeforge.model.support.validation import (
    BadKey,
    Keys,
    one_of,
    plain_name,
    reading,
    unknown,
    validate,
)

_LISTED = Path(__file__).parent
_LARGEST_FILE = 1 << 20
# Tables that hold no signal of a design.
_SETTINGS = ("programmer", "pulls", "voltages")
_OF_THE_PACKAGE = ("constants", "pulls", "sdram")
# A build has one sample port, so the tables of these may name the same pins.
_PORTS = tuple(each.board_table for each in TRANSPORTS.values() if each.free_running)


class Board(Keys):
    name: str
    title: str = ""
    revision: str = ""
    platform: str | None = None
    chip_name: Annotated[str, one_of("chip", *CHIPS), Field(alias="chip")]
    package: tables.Word
    speed: Literal[6, 7, 8] = 6
    max_clock: Annotated[Frequency, Field(gt=0)]
    safe_clock: Annotated[Frequency, Field(gt=0)] | None = None
    oscillator: tables.Oscillator
    serial: tables.Serial
    leds: tables.Leds = tables.Leds()
    ethernet: tables.Ethernet | None = None
    header: tables.Header | None = None
    converters: tables.Converters | None = None
    i2s: tables.I2s | None = None
    sdram: tables.Sdram | None = None
    constants: tables.Constants = tables.Constants()
    pulls: tables.Pulls = tables.Pulls()
    voltage: tables.Volts = tables.VOLTS[0]
    voltages: tables.PinsByVolts = ()
    programmer: tables.Programmer = tables.Programmer()

    @property
    def chip(self) -> Chip:
        return CHIPS[self.chip_name]

    @property
    def family(self) -> Family:
        return FAMILIES[self.chip.family]

    @property
    def any_core_clock(self) -> float:
        """The fastest for a core of any kind. Only a plain one may go on to `max_clock`."""
        return self.safe_clock or self.max_clock

    @property
    def baud(self) -> int:
        return self.serial.baud

    def pull(self, pin: str) -> str | None:
        """One of "up", "down" and "none", or else None, which leaves the family's default."""
        return next((pull for pull, pins in self.pulls if pin in pins), None)

    def volts(self, pin: str) -> float:
        return next((volts for volts, pins in self.voltages if pin in pins), self.voltage)

    def signal_pins(self) -> Iterator[tuple[str, str]]:
        """(table, pin) for each pin that some design uses."""
        for key, table in self:
            if isinstance(table, Keys) and key not in _SETTINGS:
                for _, value in table:
                    texts = value if isinstance(value, tuple) else (value,)
                    yield from ((key, t) for t in texts if isinstance(t, str) and PIN.fullmatch(t))

    @property
    def transports(self) -> tuple[str, ...]:
        return tuple(name for name, each in TRANSPORTS.items() if getattr(self, each.board_table))

    def require_transport(self, transport: str) -> None:
        if transport not in self.transports:
            others = [board.name for board in all_boards() if transport in board.transports]
            raise InputError(
                f"{self.name} has no {transport} transport. Use --transport "
                f"{' or '.join(self.transports)}, or one of these boards: {', '.join(others)}."
            )

    @model_validator(mode="after")
    def _check(self) -> "Board":
        if self.any_core_clock > self.max_clock:
            raise BadKey("safe_clock", "this is above max_clock. Lower it, or leave it out.")
        if self.ethernet and not self.family.has_rgmii:
            raise BadKey("ethernet", "this transport needs an ECP5. Remove the table.")
        if self.converters and not self.family.has_fast_multipliers:
            raise BadKey(
                "converters", "their filters need an ECP5's multipliers. Remove the table."
            )
        if self.sdram and self.family.name != "ecp5":
            raise BadKey("sdram", "its controller needs an ECP5. Remove the table.")
        if self.pulls.down and not self.family.has_pull_downs:
            raise BadKey("pulls.down", f"the {self.chip.name} has no pull-downs. Remove the key.")
        for port in _PORTS:
            pins = (each for each in self.signal_pins() if each[0] == port or each[0] not in _PORTS)
            _require_once(pins, "is used twice. Give each signal its own.")
        _require_once((("pulls", pin) for _, pins in self.pulls for pin in pins), "has two pulls.")
        levels = (("voltages", pin) for _, pins in self.voltages for pin in pins)
        _require_once(levels, "has two voltages.")
        return self


def _require_once(pins: Iterator[tuple[str, str]], problem: str) -> None:
    seen: set[str] = set()
    for key, pin in pins:
        if pin in seen:
            raise BadKey(key, f"pin {pin} {problem}")
        seen.add(pin)


def find_board(name: str, folder: Path = Path()) -> Board:
    """A listed board, or the board file at this path from `folder`."""
    return _load(board_file(name, folder))


def board_file(name: str, folder: Path = Path()) -> Path:
    if name.lower().endswith(".toml"):
        return folder / name
    try:
        return _listed_file(name)
    except InputError as error:
        raise InputError(f"{error} A board file of your own ends in .toml.") from None


def check_board(name: str, folder: Path = Path()) -> None:
    """Raises what `find_board` would, without the import of Amaranth that a listed board takes."""
    if (path := board_file(name, folder)).parent != _LISTED:
        _load(path)


def all_boards() -> list[Board]:
    return [_load(path) for path in _listed_files()]


def listed_usb_ids() -> set[tuple[int, int]]:
    """(vendor, product) of each listed board's serial adapter."""
    stated = (_read(path).get("serial", {}).get("usb") for path in _listed_files())
    return {(int(usb[:4], 16), int(usb[5:], 16)) for usb in stated if usb}


def _listed_files() -> list[Path]:
    return sorted(_LISTED.glob("*.toml"), key=lambda path: path.stem)


def _listed_file(name: str) -> Path:
    for path in _listed_files():
        if plain_name(path.stem) == plain_name(name):
            return path
    raise InputError(unknown("board", name, [path.stem for path in _listed_files()]))


def _load(path: Path) -> Board:
    own = _read(path)
    try:
        keys = {"name": path.stem} | _with_base(own)
        # A module's wiring that comes by `like` gives way to the file's own pins or chip.
        inherited = (key for key in (*_PORTS, "sdram") if key in keys and key not in own)
        modules = [key for key in inherited if key != "header"]
        for count in range(len(modules)):
            for dropped in combinations(modules, count):
                with suppress(InputError):
                    return _validated({k: v for k, v in keys.items() if k not in dropped}, own)
        return _validated({k: v for k, v in keys.items() if k not in modules}, own)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _validated(keys: dict[str, Any], own: dict[str, Any]) -> Board:
    has_platform = isinstance(keys.get("platform"), str)
    return validate(Board, _with_platform(keys, own) if has_platform else keys)


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path, _LARGEST_FILE)
    try:
        return parse_toml(text)
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {str(error).rstrip('.')}.") from None


def _with_base(keys: dict[str, Any]) -> dict[str, Any]:
    """A file's keys, over those of the listed board that it is `like`."""
    if "like" not in keys:
        return keys
    with reading("like"):
        base = _with_base(_read(_listed_file(str(keys["like"]))))
    del base["title"]
    if "max_clock" in keys:
        base.pop("safe_clock", None)
    return _merged(base, {key: value for key, value in keys.items() if key != "like"})


def _merged(base: dict[str, Any], keys: dict[str, Any]) -> dict[str, Any]:
    nested = (
        key for key in keys if isinstance(keys[key], dict) and isinstance(base.get(key), dict)
    )
    return base | keys | {key: base[key] | keys[key] for key in nested}


def _with_platform(keys: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """`keys` over the platform's, with package pins in place of the names of its signals.

    `own` are those of `keys` that the file itself states, and does not inherit by `like`.
    """
    with reading("platform"):
        platform = Platform(keys["platform"])
    given = platform.board_keys(ethernet="ethernet" in keys)
    keys = platform.with_pins(_merged(given, keys))
    if plain_name(str(keys["package"])) != plain_name(given["package"]):
        # In another package a pin's name means another wire, so nothing said of it carries over.
        return {k: v for k, v in keys.items() if k in own or k not in _OF_THE_PACKAGE}

    if "constants" not in own:  # a signal that the file adds may take an inherited constant's pin
        used = [pin for _, pin in validate(Board, keys | {"constants": {}}).signal_pins()]
        inherited = validate(tables.Constants, keys.get("constants", {}), "constants")
        keys["constants"] = {
            level: [pin for pin in pins if pin not in used] for level, pins in inherited
        }
    board = validate(Board, keys)
    pulls = {pull: list(pins) for pull, pins in board.pulls}
    voltages = {volts: list(pins) for volts, pins in board.voltages}
    # Every design sets each pull, and those that leave the SDRAM alone should not touch its pins.
    sdram = {pin for table, pin in board.signal_pins() if table == "sdram"}
    for pin in dict.fromkeys(chain((pin for _, pin in board.signal_pins()), *pulls.values())):
        if pin in platform.pulls and board.pull(pin) is None and pin not in sdram:
            pulls[platform.pulls[pin]].append(pin)
        stated = "voltage" in keys or any(pin in pins for pins in voltages.values())
        if not stated and platform.volts.get(pin, board.voltage) != board.voltage:
            voltages.setdefault(platform.volts[pin], []).append(pin)
    return keys | {"pulls": pulls, "voltages": voltages}
