"""Every key of a scenario, but for those that belong to a channel model."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, NoReturn, Self

from pydantic import ConfigDict, Field, StrictBool, field_validator, model_validator

from fadeforge.model.channels.antennas import ArrayKeys, OrientationKeys, with_array_antennas
from fadeforge.model.channels.places.keys import Date, NodePosition
from fadeforge.model.planners.methods import METHODS
from fadeforge.model.scenario import values
from fadeforge.model.scenario.impairment_keys import ImpairmentKeys
from fadeforge.model.support import limits
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import (
    Count,
    Decibels,
    Delay,
    Distance,
    Frequency,
    Integer,
    Level,
    Number,
    Power,
    Speed,
    Time,
    format_quantity,
)
from fadeforge.model.support.validation import BadKey, Keys, did_you_mean, key, one_of, unknown

FORMAT = 1
DEFAULT_BANDWIDTH = 0.8  # of the sample rate
DEFAULT_LEVEL = -15.0  # dBFS
NARROWEST_BAND = 1e-5  # of the sample rate

# Keys that say the same thing in different ways, so that a table may have only one of each set.
NODE_RIVALS = (("noise", "snr", "noise_figure"), ("position", "waypoints", "orbit"))
LINK_RIVALS = (("doppler", "speed"), ("model", "paths"), ("reciprocal", "reverse_carrier"))

Method = Annotated[str, one_of("method", *METHODS)]
Role = Annotated[
    Literal["signal", "interference", "both"], one_of("role", "signal", "interference", "both")
]
Direction = Annotated[Literal["downlink", "uplink"], one_of("direction", "downlink", "uplink")]
Protocol = Annotated[str, one_of("protocol", "srsran", "gnuradio", "gnuradio-push", "gnuradio-pub")]
Absence = Annotated[str, one_of("choice", "wait", "silence")]
FullScale = Annotated[Number, Field(ge=1e-30, le=1e30)]
Tolerance = Annotated[Decibels, Field(gt=0)]


def refuse_misplaced_keys(unknown_keys: Iterable[object]) -> None:
    """Say where a key belongs, if another kind of table has it."""
    for name in map(str, unknown_keys):
        for table, advice in (
            (ScenarioKeys, "a top-level key. Move it above the first [table]."),
            (NodeKeys, "a key of a node. Move it under [nodes.NAME]."),
            (LinkKeys, "a key of a link. Move it under [[links]]."),
            (ImpairmentKeys, "an impairment. Put it in tx_impairments or rx_impairments."),
        ):
            if name in table.key_names():
                raise BadKey(name, f"this is {advice}")


class _Table(Keys):
    @classmethod
    def refuse_key(cls, key: str) -> NoReturn:
        refuse_misplaced_keys([key])
        super().refuse_key(key)


def _refuse_rivals(table: Keys, rivals: tuple[tuple[str, ...], ...]) -> None:
    for names in rivals:
        given = [
            name
            for name in names
            if (value := getattr(table, name, None)) is not None and value is not False
        ]
        if len(given) > 1:
            raise BadKey(given[1], f"give {given[0]} or {given[1]}, not both.")


class NodeKeys(_Table):
    """A radio."""

    antennas: Count = key("How many; above 1 its links are MIMO.", 1, le=limits.ANTENNAS)
    array: ArrayKeys | None = key("Its antennas as a panel, which sets `antennas`.")
    orientation: OrientationKeys | None = key("The way that its array faces.")
    level: values.LevelOrAuto = key(
        'Its rms while it transmits, summed over antennas; "auto" measures it.', DEFAULT_LEVEL
    )
    power: Power | None = key("The transmitted power that `level` stands for.")
    noise: Level | None = key("White noise over the whole sample rate, at each antenna.")
    snr: Decibels | None = key("Sets the noise from the strongest signal link at time 0.")
    snr_bandwidth: values.RadioFrequency | None = key("The band in which `snr` counts noise.")
    noise_figure: Annotated[Decibels, Field(ge=0)] | None = key("Sets thermal noise at 290 K.")
    rx_gain: values.GainOrAuto | None = key('On all that it receives; "auto" with path loss.')
    tx_full_scale: FullScale | None = key("Replaces `full_scale` for what it transmits.")
    rx_full_scale: FullScale | None = key("Replaces `full_scale` for what it receives.")
    position: NodePosition | None = key(
        "[x, y, height], or a table of latitude, longitude and height."
    )
    waypoints: Any = key("Times and positions: a list, a file, or a table with `file`.")
    orbit: Any = key("The file of a TLE or an OMM, or a table with `file`.")
    disturbances: Any = key("Noise and interference that are not white.")
    tx_impairments: ImpairmentKeys | None = key("The imperfections of its transmitter.")
    rx_impairments: ImpairmentKeys | None = key("The imperfections of its receiver.")
    clock_offset: values.ClockOffset | None = key("How fast its clock is, and so its carrier.")
    clock_reserve: Delay | None = key(
        "The delay that its clock may use up. Default: 1,000 samples."
    )
    tx: values.Names = key("For `serve`: the address it transmits from, or one an antenna.", ())
    rx: values.Names = key("For `serve`: the address it receives from, or one an antenna.", ())
    protocol: Protocol = key("For `serve`: the radio's ZeroMQ protocol.", "srsran")
    absent: Absence = key("For `serve`: what happens while the radio is away.", "wait")

    _count_antennas = model_validator(mode="before")(with_array_antennas)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _refuse_rivals(self, NODE_RIVALS)
        if self.clock_reserve is not None and self.clock_offset is None:
            raise BadKey("clock_reserve", "it is for a `clock_offset`. Add one, or leave it out.")
        return self


class LinkKeys(Keys):
    """A channel from one node to another. Its other keys belong to its model."""

    model_config = ConfigDict(extra="allow")

    source: values.Ends = Field(alias="from", description='A node, a list of nodes or "*".')
    target: values.Ends = Field(alias="to", description='A node, a list of nodes or "*".')
    name: Annotated[str, Field(min_length=1, max_length=300)] | None = key("Default: from:to.")
    role: Role | None = key('Default: "signal", and "both" in a mesh.')
    model: str | None = key("A name from `fadeforge models`.")
    gain: Decibels = key("Mean power gain.", 0.0)
    delay: Delay = key("Added to every path.", 0.0)
    frequency_shift: Frequency = key("A positive shift moves the signal up.", 0.0)
    doppler: Annotated[Frequency, Field(ge=0)] | None = key("The maximum; 0 holds one draw.")
    speed: Annotated[Speed, Field(ge=0)] | None = key("Sets the Doppler, with the carrier.")
    carrier: values.RadioFrequency | None = key("Replaces the scenario's carrier.")
    reciprocal: StrictBool = key("Adds the return link, with the same fading.", False)
    reverse_carrier: values.RadioFrequency | None = key("Adds an FDD return link.")
    distance: Annotated[Distance, Field(gt=0)] | None = key("In place of node positions.")
    path_loss: Any = key("A model's name, or a table with `model` and its keys.")
    shadowing: Any = key("A table with `sigma`, and a correlation distance or time.")
    correlation: Any = key('A level such as "high" or "xpol-high", a matrix, or { tx, rx }.')
    direction: Direction = key('With "downlink", `from` is the base station.', "downlink")
    matrix: values.ComplexMatrix | None = key("Gains [rx][tx] of what does not fade.")
    method: Method | None = key("How paths become taps.")
    taps: Count | None = key("How many taps a reducing method may use.")
    tolerance: Tolerance | None = key("The certified error that `optimal` must meet.")
    goal: values.Names = key("The metrics that `optimal` fits.", ())
    rayleigh_only: StrictBool = key("Keeps `optimal` from using Ricean taps.", False)
    allocation: Frequency | None = key("The width that the receiver's blocks are sent on.")
    pilot_spacing: Frequency | None = key("Between the pilots of the receiver's estimator.")
    cyclic_prefix: Time | None = key("The length of the receiver's prefix.")

    @property
    def model_keys(self) -> dict[str, Any]:
        """The keys that are left for the channel model, as they were typed."""
        return dict(self.model_extra or {})

    @property
    def is_wildcard(self) -> bool:
        return any(end == "*" or isinstance(end, tuple) for end in (self.source, self.target))

    @model_validator(mode="before")
    @classmethod
    def _spot_misspelt_ends(cls, given: Any) -> Any:
        if isinstance(given, dict) and not {"from", "to"} <= given.keys():
            for name in given.keys() - cls.key_names():
                for end in {"from", "to"} - given.keys():
                    if sorted(str(name).lower().strip("_")) == sorted(end):
                        raise BadKey(name, f'unknown key "{name}". Did you mean "{end}"?')
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        # Some models take `paths`, so the model is left to judge that pair.
        _refuse_rivals(self, tuple(names for names in LINK_RIVALS if "model" not in names))
        if self.name is not None and values.has_control_characters(self.name):
            raise BadKey("name", "a name cannot hold control characters.")
        return self


class ScenarioKeys(_Table):
    """A fadeforge scenario: radios, and the channels between them."""

    format: Integer = key("The version of this file format.", FORMAT)
    sample_rate: values.SampleRate = Field(description="Complex samples a second, at every node.")
    carrier: values.RadioFrequency | None = key("Needed by speed and by path loss.")
    bandwidth: values.Band | None = key("The band that must be right: a width, or two edges.")
    snr_bandwidth: values.RadioFrequency | None = key("The default for every node.")
    start: Date | None = key("What time 0 is, for routes and orbits with dates.")
    seed: Integer = key("Picks the random draw.", 0, ge=0, lt=1 << 64)
    board: str | None = key("A name from `fadeforge boards`.")
    full_scale: FullScale = key("The float that maps to integer full scale.", 1.0)
    full_scale_power: Power = key("What 0 dBFS stands for at a receiver, before its gain.", 0.0)
    method: Method = key("The default for every link.", "exact")
    taps: Count | None = key("The budget that `optimal` shares over the network.")
    tolerance: Tolerance | None = key("The default for `optimal` links.")
    concurrent: list[list[values.NodeName]] | None = key("Sets of nodes that transmit together.")
    nodes: dict[values.NodeName, NodeKeys] = Field(description="The radios, by name.")
    links: list[LinkKeys] = key("The channels.", [])
    events: list[dict[str, Any]] = key("Changes at stated times.", [])

    @property
    def band(self) -> tuple[float, float]:
        """The edges that must be right, in Hz from the carrier."""
        if isinstance(self.bandwidth, tuple):
            return self.bandwidth
        width = self.bandwidth or DEFAULT_BANDWIDTH * self.sample_rate
        return -width / 2, width / 2

    def snr_width(self, node: str) -> float:
        """The band in which a node's SNR counts noise, in Hz."""
        written = self.nodes[node].snr_bandwidth or self.snr_bandwidth
        low, high = self.band
        return written or (self.sample_rate if self.bandwidth is None else high - low)

    @field_validator("nodes", "links", "events", mode="before")
    @classmethod
    def _check_count(cls, given: Any, info: Any) -> Any:
        what = info.field_name
        if what != "nodes" and isinstance(given, dict):
            raise InputError(f"expected a list of tables. Start each with [[{what}]].")
        if what == "nodes" and isinstance(given, list):
            raise InputError("expected a table for each node. Start each with [nodes.NAME].")
        if isinstance(given, list | dict):
            limit = {"nodes": limits.NODES, "links": limits.LINKS, "events": limits.EVENTS}[what]
            limits.check(len(given), limit, what)
        if what == "nodes" and isinstance(given, dict):
            _refuse_lookalike_names(list(given))
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_bands()
        named = {f"concurrent.{i}": group for i, group in enumerate(self.concurrent or ())}
        for index, link in enumerate(self.links):
            for side, end in (("from", link.source), ("to", link.target)):
                if end != "*":
                    named[f"links.{index}.{side}"] = [end] if isinstance(end, str) else list(end)
        for where, names in named.items():
            for name in names:
                if name not in self.nodes:
                    declare = f" A node is declared with [nodes.{name}]."
                    fix = "" if did_you_mean(name, self.nodes) else declare
                    raise BadKey(where, unknown("node", name, self.nodes) + fix)
        return self

    def _check_bands(self) -> None:
        low, high = self.band
        nyquist = self.sample_rate / 2
        if low < -nyquist or high > nyquist:
            raise BadKey(
                "bandwidth",
                f"{format_quantity(low, 'Hz')} to {format_quantity(high, 'Hz')} reaches beyond "
                f"half the sample rate, {format_quantity(nyquist, 'Hz')}. Narrow it.",
            )
        widths = {"bandwidth": high - low, "snr_bandwidth": self.snr_bandwidth}
        widths |= {f"nodes.{name}.snr_bandwidth": n.snr_bandwidth for name, n in self.nodes.items()}
        for where, width in widths.items():
            if width is not None and not NARROWEST_BAND <= width / self.sample_rate <= 1:
                raise BadKey(
                    where,
                    f"{format_quantity(width, 'Hz')} is implausible at "
                    f"{format_quantity(self.sample_rate, 'S/s')}. Check its unit: a bare number "
                    "is in Hz.",
                )


def _refuse_lookalike_names(names: list[Any]) -> None:
    """Many file systems ignore case, so two such nodes would share an output file."""
    seen: dict[str, str] = {}
    for name in names:
        first = seen.setdefault(values.read_node_name(name).casefold(), name)
        if first != name:
            raise InputError(f'"{first}" and "{name}" would name the same file. Rename one.')
