"""What `fadeforge models` says of a model, as plain values in SI units."""

import re
from collections.abc import Mapping
from typing import Any

from fadeforge.model.channels.model import Model
from fadeforge.model.channels.paths import Path
from fadeforge.model.channels.regimes import regimes
from fadeforge.model.channels.registry import all_models
from fadeforge.model.channels.spectra import spectrum_name
from fadeforge.model.describe.examples import example_document, example_text
from fadeforge.model.describe.schema import Schema, table_schema
from fadeforge.model.network.resolve import resolve
from fadeforge.model.scenario import Scenario
from fadeforge.model.support.validation import plain_name


def heading(model: Model) -> dict[str, Any]:
    return {
        "name": model.name,
        "family": model.family,
        "summary": model.summary,
        "source": model.source,
        "aliases": list(model.aliases),
    }


def search(words: str) -> list[Model]:
    """The models with every word in a name, or at the start of a word that describes them."""

    def mentions(model: Model, word: str) -> bool:
        prose = f"{model.family} {model.summary} {model.source}"
        names = map(plain_name, (model.name, *model.aliases))
        in_prose = re.search(rf"(?<!\w){re.escape(word)}", prose, re.IGNORECASE)
        return bool(in_prose) or any(plain_name(word) and plain_name(word) in n for n in names)

    return [model for model in all_models() if all(mentions(model, w) for w in words.split())]


def describe(model: Model) -> dict[str, Any]:
    """The paths are those of the model's example, since most depend on the link."""
    document = example_document(model)
    link = resolve(Scenario.from_document(document)).links[0]
    profile = link.profile
    regime = regimes(profile, link.context.bandwidth)
    settings = {"sample_rate": document["sample_rate"], **model.setting, **model.example}
    parameters = _keys(table_schema(model.keys), model.defaults)
    return heading(model) | {
        "caveat": model.caveat,
        "assumes": {key: value for key, value in model.assumes.items() if key != "fixed"},
        "parameters": sorted(parameters, key=lambda key: _inherited(model, key["name"])),
        "options": [dict(group) for group in model.options],
        "example": example_text(model),
        "example_settings": {k: v for k, v in settings.items() if not isinstance(v, list | dict)},
        "paths": [_path(path, profile.power) for path in profile.paths],
        "rms_delay_spread": profile.rms_delay_spread,
        "regimes": regime.as_json() | {"summary": regime.summary},
        "notes": list(profile.notes),
    }


def _inherited(model: Model, name: str) -> int:
    """From how many classes, so that a model's own keys are listed before those that many have."""
    return sum(name in getattr(base, "model_fields", ()) for base in model.keys.__mro__[1:])


def _keys(table: Schema, defaults: Mapping[str, object]) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "help": key["description"],
            "required": name in table.get("required", ()) and name not in defaults,
            "default": defaults.get(name, key.get("default")),
            "choices": key.get("examples", []),
            "keys": _keys(key.get("items", key), {}),
        }
        for name, key in table.get("properties", {}).items()
    ]


def _path(path: Path, total: float) -> dict[str, Any]:
    fades = path.k_factor is not None
    return {
        "delay": path.delay,
        "power": path.power / total,
        "k_factor": path.k_factor,
        "spectrum": spectrum_name(path.spectrum) if fades else "static",
        "doppler": path.doppler * fades,
        "shift": path.shift,
        "steady_shift": path.steady_shift,
    }
