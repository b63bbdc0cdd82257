"""The JSON Schema of a scenario, for editors. Run this module to print it.

It is Pydantic's own, made looser: it checks keys and the kinds of their values. Units, ranges and
spellings are left to the reader, which takes more of them than a schema could list.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import BaseModel

from fadeforge.model.channels import path_loss
from fadeforge.model.channels.places.keys import GeodeticKeys, OrbitKeys, RouteKeys, WaypointKeys
from fadeforge.model.channels.registry import all_models
from fadeforge.model.channels.shadowing import Shadowing
from fadeforge.model.network.disturbances.keys import KINDS
from fadeforge.model.network.events import EventKeys
from fadeforge.model.network.mimo import LEVELS
from fadeforge.model.planners.methods import GOALS
from fadeforge.model.scenario.keys import FORMAT, LinkKeys, NodeKeys, ScenarioKeys

Schema = dict[str, Any]


def scenario_schema() -> Schema:
    model_keys = _merged(dict.fromkeys(model.keys for model in all_models()))
    node, link = table_schema(NodeKeys), table_schema(LinkKeys)
    event, top = table_schema(EventKeys), table_schema(ScenarioKeys)
    waypoint = table_schema(WaypointKeys)
    for table, name, keys_of_table, more in (
        (node, "position", GeodeticKeys, {"type": ["array", "object"]}),
        (waypoint, "position", GeodeticKeys, {"type": ["array", "object"]}),
        (node, "waypoints", RouteKeys, {"type": ["array", "object", "string"], "items": waypoint}),
        (node, "orbit", OrbitKeys, {"type": ["object", "string"]}),
    ):
        table["properties"][name] |= table_schema(keys_of_table) | more
    disturbance = _any_of(KINDS)
    node["properties"]["disturbances"] |= disturbance | {
        "type": ["array", "object", "string"],
        "items": disturbance,
    }
    keys = link["properties"]
    keys["model"]["examples"] = [model.name for model in all_models()]
    keys["goal"]["examples"] = list(GOALS)
    keys["correlation"]["examples"] = list(LEVELS)
    keys["path_loss"] = (
        _any_of({model.name: model for model in path_loss.MODELS}) | keys["path_loss"]
    )
    keys["shadowing"] = table_schema(Shadowing) | keys["shadowing"]
    for table in (link, event):
        references = {name: {"$ref": f"#/definitions/{name}"} for name in model_keys}
        table["properties"] |= {k: v for k, v in references.items() if k not in table["properties"]}
    for name, nested in (
        ("format", {"const": FORMAT}),
        ("nodes", {"additionalProperties": node}),
        ("links", {"type": ["array"], "items": link}),
        ("events", {"items": event}),
    ):
        top["properties"][name] |= nested
    header = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "fadeforge scenario"}
    return header | top | {"definitions": model_keys}


def table_schema(keys: type[BaseModel]) -> Schema:
    generated = keys.model_json_schema()
    return _table(generated, generated.get("$defs", {}))


def _table(generated: Schema, definitions: Schema) -> Schema:
    keys = {name: _value(value, definitions) for name, value in generated["properties"].items()}
    table = {"type": "object", "properties": keys, "additionalProperties": False}
    return table | ({"required": generated["required"]} if "required" in generated else {})


def _value(generated: Schema, definitions: Schema) -> Schema:
    """Pydantic's schema of one key, without its nulls and its bounds in SI units."""
    forms = [form for form in generated.get("anyOf", [generated]) if form.get("type") != "null"]
    value: Schema = {"description": generated["description"]} if "description" in generated else {}
    types = set[str]()
    for form in forms:
        named = form.get("type", [])
        types.update([named] if isinstance(named, str) else named)
        if table := form.get("$ref"):
            value |= _table(definitions[table.rpartition("/")[2]], definitions)
            types.add("object")
        if row := form.get("items", {}).get("$ref"):
            value["items"] = _table(definitions[row.rpartition("/")[2]], definitions)
            del value["items"]["type"]  # some rows may be lists
            types.add("string")  # a CSV file
    if types & {"integer", "number"}:  # a number may be typed in quotes, and with its unit
        types.add("string")
    if types:
        value["type"] = sorted(types)
    if examples := [example for form in forms for example in form.get("examples", ())]:
        value["examples"] = examples
    if generated.get("default") not in (None, []):
        value["default"] = generated["default"]
    return value


def _merged(tables: Iterable[type[BaseModel]]) -> Schema:
    """The keys of all these tables. One that they declare differently takes what any does."""
    alike: dict[str, list[Schema]] = {}
    for table in tables:
        for name, value in table_schema(table)["properties"].items():
            if value not in alike.setdefault(name, []):
                alike[name].append(value)
    return {name: _either(alike[name]) for name in sorted(alike)}


def _either(values: list[Schema]) -> Schema:
    if len(values) == 1:
        return values[0]
    meanings = list(dict.fromkeys(filter(None, (value.get("description") for value in values))))
    merged: Schema = {"description": "; or ".join(meanings[:3])} if meanings else {}
    if all("type" in value for value in values):
        merged["type"] = sorted({name for value in values for name in value["type"]})
    if examples := sorted({each for value in values for each in value.get("examples", ())}):
        merged["examples"] = examples
    return merged


def _any_of(models: Mapping[str, type[BaseModel]]) -> Schema:
    """A model's name, or a table with `model` and the keys of any of them."""
    return {
        "type": ["object", "string"],
        "examples": list(models),
        "properties": _merged(models.values())
        | {"model": {"type": "string", "examples": list(models)}},
        "required": ["model"],
        "additionalProperties": False,
    }


if __name__ == "__main__":
    print(json.dumps(scenario_schema(), indent=1))
