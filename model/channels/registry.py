"""Finds a model by its name and builds a link's profile from it."""

import functools
import importlib
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from fadeforge.model.channels.catalogue import catalogued_model, read_catalogue
from fadeforge.model.channels.keys import OwnGainKeys
from fadeforge.model.channels.model import Context, Model, ModelKeys
from fadeforge.model.channels.paths import Profile
from fadeforge.model.channels.spelling import suggestion
from fadeforge.model.support import units
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.validation import (
    BadKey,
    plain_name,
    reading,
    unknown,
    validate,
)

# The files of this folder that have a tuple MODELS. Each is imported when a search reaches it.
_MODULES = (
    "discrete",
    "diffuse",
    "imported",
    "transfer",
    "atmosphere",
    "derived",
    "mixed",
    "air",
    "wideband_hf",
    "land_mobile",
    "orbit",
    "conditions",
    "series",
    "canyon",
    "slow_fading",
    "replay",
    "cdl",
    "tgn",
)
# A file's name may stand for a model's: its extension, the model, and the key that takes the file.
_FILE_MODELS = (
    ("csv|tsv", "paths", "paths"),
    ("npy|npz|mat", "impulse-response", "file"),
    ("[syzgh][0-9]+p|ts", "transfer-function", "file"),
)


_catalogue = functools.cache(read_catalogue)


def _coded(wanted: str = "") -> Iterator[Model]:
    """Files whose text has the `wanted` name come first: reading is far quicker than importing."""

    def lacks_name(module: str) -> bool:
        return f'"{wanted}",' not in Path(__file__).with_stem(module).read_text(encoding="utf-8")

    for module in sorted(_MODULES, key=lacks_name) if wanted else _MODULES:
        yield from importlib.import_module(f"fadeforge.model.channels.{module}").MODELS


@functools.cache
def _catalogued(name: str) -> Model:
    return catalogued_model(name, _catalogue()[name], find_model)


def all_models() -> tuple[Model, ...]:
    return (*_coded(), *map(_catalogued, _catalogue()))


def model_key_names() -> list[str]:
    """Every key that some model takes."""
    return sorted({name for model in all_models() for name in model.keys.key_names()})


def _stems(typed: str) -> Iterator[tuple[Model, str]]:
    """Each model that has a name which `typed` starts with, and the rest, as a plain name."""
    plain = plain_name(typed)
    stems = {
        plain_name(each): name
        for name, entry in _catalogue().items()
        for each in (name, *entry.get("aliases", ()))
    }
    for stem in sorted(filter(plain.startswith, stems), key=len, reverse=True):
        yield _catalogued(stems[stem]), plain[len(stem) :]
    for model in _coded(typed.lower()):
        for stem in filter(plain.startswith, map(plain_name, (model.name, *model.aliases))):
            yield model, plain[len(stem) :]


@functools.lru_cache(maxsize=1024)
def find_model(name: str) -> Model:
    """The model of that name, in any case and punctuation, with its options or its Doppler."""
    for extensions, reader, key in _FILE_MODELS:
        if re.search(rf"\.({extensions})$", name, re.IGNORECASE):
            return _of_file(name, reader, key)
    for model, rest in _stems(name):
        if variant := _variant(model, rest, name) if rest else model:
            return variant
    if re.search(r".\.[A-Za-z]\w+$", name):  # its content will tell
        return _of_file(name, "impulse-response", "file")
    names = [name for model in all_models() for name in (model.name, *model.aliases)]
    raise InputError(
        f'unknown model "{name[:100]}".{suggestion(name, names)} `fadeforge models` lists them.'
    )


def _of_file(name: str, reader: str, key: str) -> Model:
    model = find_model(reader).preset(name, find_model(reader).summary, **{key: name})
    example = {k: value for k, value in model.example.items() if k not in ("samples", "response")}
    return replace(model, example=example, named=(key,))


def _variant(model: Model, rest: str, typed: str) -> Model | None:
    if model.doppler_in_name and re.fullmatch(r"[1-9][0-9]{0,4}(hz)?", rest):
        if re.search(r"[0-9][.,][0-9]", typed):  # "epa2.5" must not become 25 Hz
            return None
        doppler = rest.removesuffix("hz")
        return replace(
            model,
            name=f"{model.name}-{doppler}",
            summary=f"{model.summary}, at {doppler} Hz",
            assumes={"doppler": f"{doppler} Hz", "fixed": True},
            example={},
            aliases=(),
        )
    for group in model.options:
        for word in sorted(group, key=len, reverse=True):
            if rest.startswith(plain_name(word)):
                rest = rest.removeprefix(plain_name(word))
                model = model.preset(f"{model.name}-{word}", model.summary, **group[word])
                model = replace(model, named=(*model.named, next(iter(group[word]))))
                break
    return None if rest else replace(model, options=())


def build_profile(
    model: str | None,
    keys: Mapping[str, object],
    context: Context,
    link_keys: Iterable[str] = (),
) -> Profile:
    """The profile of a link. `keys` are its model's, as typed; `link_keys` names its others."""
    with reading("model"):
        if model is None:
            model = "static" if keys.get("paths") is None else "paths"
        elif not isinstance(model, str):
            raise InputError("expected a model's name in quotes.")
        found = find_model(model)
    own = found.keys.key_names()
    keys = {name: value for name, value in keys.items() if value is not None}
    rescale = False
    # Every link may say `normalize`, though most models have a power of one either way.
    if "normalize" in keys and "normalize" not in own:
        rescale = validate(OwnGainKeys, {"normalize": keys.pop("normalize")}).normalize
    for name in keys:
        if name not in own:
            if name in model_key_names():
                raise BadKey(name, _not_its_key(found, name))
            raise BadKey(name, unknown("key", name, [*own, *link_keys]))
    profile = found.build(_read_keys(found, keys, context), _with_assumptions(found, context))
    return profile.scaled(1 / profile.band_power(context.band)) if rescale else profile


def _read_keys(model: Model, typed: Mapping[str, object], context: Context) -> ModelKeys:
    """A word in the name counts as a typed key: it is never overridden, and never ignored."""
    for name in model.named:
        if name in typed:
            raise BadKey(name, f'the name "{model.name}" already sets it. Keep one of the two.')
    try:
        given = {**model.defaults, **typed}
        keys = validate(model.keys, given, folder=context.folder, build=build_profile)
        keys.refuse_ignored([*model.named, *typed])
    except BadKey as error:
        if error.problem.startswith("expected a list") and error.key in model.keys.model_fields:
            wanted = model.keys.model_fields[error.key].description
            raise BadKey(error.key, f"{error.problem} Give {wanted}.") from None
        if error.key not in model.named:
            raise
        raise BadKey("model", f'"{model.name}" sets `{error.key}`, and {error.problem}') from None
    return keys


def _not_its_key(model: Model, name: str) -> str:
    if name == "paths":
        return "a link takes `model` or `paths`, not both. Keep one."
    if model.name == "static":
        return "a link with no `model` is one static path. Name a model that takes this key."
    if name == "interval" and "file" in model.named:
        return f'a series in time is model = "replay", with file = "{model.name}".'
    if name == "delay_spread":
        return (
            f'the delays of "{model.name}" are fixed. Remove this key, or take a model that '
            'scales, such as "tdl-c" or "exponential".'
        )
    own = ", ".join(model.keys.key_names()) or "none"
    return f'"{model.name}" does not take this key. Its keys are: {own}.'


def _with_assumptions(model: Model, context: Context) -> Context:
    assumes = model.assumes
    if context.carrier is None and "carrier" in assumes:
        context = replace(
            context, carrier=units.parse_quantity(assumes["carrier"], units.FREQUENCY)
        )
    if context.distance is None and "distance" in assumes:
        distance = units.parse_quantity(assumes["distance"], units.DISTANCE)
        context = replace(context, distance=distance)
    if "doppler" in assumes:
        doppler = units.parse_quantity(assumes["doppler"], units.FREQUENCY)
    elif "speed" in assumes and context.doppler is None:
        speed = units.parse_quantity(assumes["speed"], units.SPEED)
        doppler = speed * context.need_carrier() / units.SPEED_OF_LIGHT
    else:
        return context
    if assumes.get("fixed") and context.doppler not in (None, doppler):
        raise BadKey(
            "doppler",
            f'the name "{model.name}" already sets {doppler:g} Hz. '
            f'For another Doppler, write "{model.name.rpartition("-")[0]}".',
        )
    return replace(context, doppler=doppler) if context.doppler is None else context
