"""What a channel model is: a name, its keys, and a function from their values to a profile."""

import hashlib
import pathlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from pydantic import ConfigDict, model_validator

from fadeforge.model.channels.antennas import AntennaArray
from fadeforge.model.channels.paths import Profile
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.validation import BadKey, Keys

MOST_PATHS = 16_384  # of one link


@dataclass
class Dependencies:
    """What a profile depends on. A model declares each by asking its Context for it."""

    doppler: bool = False  # by `need_doppler`: its fading speeds up and slows down with the nodes
    seed: bool = False  # by `random`: another seed or link name gives other paths
    rules: bool = False  # by `may_cost_more`: the first release's rules give it fewer taps
    arrays: bool = False  # by `need_arrays`: its angles, and not `correlation`, tie its antennas


# The revision of the planning rules, raised when a scenario comes to plan to other tables. A saved
# Program is planned again under its own, so what changes keeps its old way for the lower numbers.
#   2: a short exponential is continuous; a file's delays, frequencies and `fs` are followed;
#      `optimal` fits parts of the band too, and grows each design from the one below.
RULES = 2


@dataclass(frozen=True)
class Context:
    """Hertz, metres and metres a second. None is what the scenario does not state."""

    sample_rate: float
    band: tuple[float, float]  # the edges that must be right, in Hz from the carrier
    carrier: float | None = None
    doppler: float | None = None  # the maximum, from the link's doppler, speed or waypoints
    speeds: tuple[float, float] | None = None  # of the two ends, when they have waypoints
    distance: float | None = None
    antennas: tuple[int, int] = (1, 1)  # receive, transmit
    arrays: tuple[AntennaArray | None, AntennaArray | None] = (None, None)  # receive, transmit
    uplink: bool = False  # the base station receives
    seed: int = 0
    name: str = ""
    folder: pathlib.Path = pathlib.Path()
    rules: int = RULES
    published_method: bool = False  # its reduction is a paper's, which samples scatter every 1/W
    depends_on: Dependencies = field(default_factory=Dependencies, compare=False)

    @property
    def bandwidth(self) -> float:
        return self.band[1] - self.band[0]

    def need_doppler(self) -> float:
        if self.doppler is None:
            raise BadKey(
                "doppler",
                'a fading link needs `doppler` or `speed`, as in doppler = "70 Hz". '
                "doppler = 0 holds one random draw.",
            )
        self.depends_on.doppler = True
        return self.doppler

    def need_carrier(self) -> float:
        if self.carrier is None:
            raise BadKey("carrier", 'this model needs one, as in carrier = "2.4 GHz".')
        return self.carrier

    def need_distance(self) -> float:
        if self.distance is None:
            raise BadKey("distance", 'this model needs one, as in "5 km", or node positions.')
        return self.distance

    def need_arrays(self) -> tuple[AntennaArray, AntennaArray]:
        """The base station's and the handset's. Unless they are turned, they face each other."""
        self.depends_on.arrays = True
        ends = zip(self.arrays, self.antennas, strict=True)
        receive, transmit = (array or AntennaArray.of(count) for array, count in ends)
        base_station, handset = (receive, transmit) if self.uplink else (transmit, receive)
        return base_station, handset.facing(180.0)

    def refuse_doppler(self, instead: str) -> None:
        """For models whose fading rate has keys of its own. Moving nodes are no error."""
        if self.doppler is not None and self.speeds is None:
            raise BadKey("doppler", f"this model takes no `doppler` or `speed`. Set {instead}.")

    def may_cost_more(self) -> bool:
        """Whether to be truer than the first release was, where that takes more taps."""
        self.depends_on.rules = self.rules > 1
        return self.depends_on.rules

    def random(self, draw: int = 0) -> np.random.Generator:
        """Numbers that depend on the seed, the link's name and `draw`, and on nothing else."""
        self.depends_on.seed = True
        digest = hashlib.sha256(f"model:{self.seed}:{draw}:{self.name}".encode()).digest()
        return np.random.default_rng(int.from_bytes(digest, "little"))


class ModelKeys(Keys):
    """The keys of a model, or of one row of its tables. Defaults are written as a user would.

    Pydantic reads them into SI units, and gives the editors' schema and `fadeforge models NAME`.
    """

    model_config = ConfigDict(validate_default=True)

    # For a key that the user types: the keys that must then have no value, and the key that must
    # then have one of some values. Otherwise it would be ignored.
    excludes: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    only_with: ClassVar[Mapping[str, tuple[str, tuple[object, ...]]]] = {}

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        """It also names what a missing key is for, and takes None for a key that is not given."""
        if not isinstance(given, Mapping):
            raise InputError(f"expected a table with: {', '.join(cls.key_names())}.")
        fields = cls.model_fields
        for name in given:
            if name not in fields:
                cls.refuse_key(str(name))
        for name, declared in fields.items():
            if declared.is_required() and given.get(name) is None:
                raise BadKey(name, f"this key is missing. Give {declared.description}.")
        stated = ((name, value) for name, value in given.items() if value is not None)
        return {name: each.tolist() if hasattr(each, "tolist") else each for name, each in stated}

    def refuse_ignored(self, typed: Iterable[str]) -> None:
        for name in typed:
            for other in self.excludes.get(name, ()):
                if getattr(self, other) is not None:
                    raise BadKey(name, f"it cannot be given with `{other}`. Keep one of them.")
            other, allowed = self.only_with.get(name, ("", ()))
            if other and getattr(self, other) not in allowed:
                wanted = " or ".join(str(value).lower() for value in allowed)
                raise BadKey(name, f"it has no effect unless `{other}` is {wanted}. Remove it.")


@dataclass(frozen=True)
class Model:
    """An entry of `fadeforge models`. `build(keys, context)` makes a link's profile."""

    name: str
    family: str
    summary: str
    source: str
    build: Callable[[Any, Context], Profile]
    aliases: tuple[str, ...] = ()
    example: Mapping[str, object] = field(default_factory=dict)  # link keys of its example
    setting: Mapping[str, object] = field(default_factory=dict)  # top-level keys of its example
    example_antennas: int = 1
    defaults: Mapping[str, object] = field(default_factory=dict)  # a preset's, over the keys' own
    # The doppler, speed, carrier or distance that it takes when the link gives none.
    assumes: Mapping[str, object] = field(default_factory=dict)
    caveat: str = ""  # what is assumed or unconfirmed
    # Groups of words that may follow the name, at most one of each group and in this order.
    # Each word sets its first key, as if it were typed, and gives any others new defaults.
    options: tuple[Mapping[str, Mapping[str, object]], ...] = ()
    named: tuple[str, ...] = ()  # the keys that such words have set
    doppler_in_name: bool = False  # as in "eva70"

    @property
    def keys(self) -> type[ModelKeys]:
        """The class that annotates `build`'s argument `keys`."""
        declared: type[ModelKeys] = self.build.__annotations__["keys"]
        return declared

    def preset(self, name: str, summary: str, /, **defaults: object) -> "Model":
        """The same model under another name, with other defaults."""
        example = {key: value for key, value in self.example.items() if key not in defaults}
        return replace(
            self,
            name=name,
            summary=summary,
            defaults={**self.defaults, **defaults},
            aliases=(),
            example=example,
        )


def normalize(profile: Profile, wanted: bool) -> Profile:
    """Apply the `normalize` key."""
    if not profile.power > 0:
        raise BadKey("", "the channel has no power at all. Give at least one path some.")
    return profile.normalized() if wanted else profile
