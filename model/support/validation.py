"""Tables of keys, checked so that every error names the key, the cause and the fix."""

import difflib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, NoReturn, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from fadeforge.model.support.errors import InputError

_EXPECTED = {
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
    "list_type": "a list",
    "tuple_type": "a list",
    "string_type": "text in quotes",
}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}

REQUIRED: Any = ...  # the default of a key that must be given


class BadKey(InputError):
    """An error in one key. `key` is its dotted path from the table that is being read."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}" if key else problem)
        self.key, self.problem = key, problem

    def __reduce__(self) -> tuple[type["BadKey"], tuple[str, str]]:
        return BadKey, (self.key, self.problem)


def plain_name(name: str) -> str:
    """A name without its case and punctuation: "TDL-C" gives "tdlc"."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, with a space before it; or nothing."""
    by_plain_name = {plain_name(name): name for name in known}
    nearest = difflib.get_close_matches(plain_name(word)[:100], by_plain_name, n=1)
    return f' Did you mean "{by_plain_name[nearest[0]]}"?' if nearest else ""


def unknown(what: str, word: str, known: Iterable[str]) -> str:
    """The message for a word that is not among those known."""
    known = list(known)
    listed = ", ".join(known[:40]) + (", ..." if len(known) > 40 else "")
    hint = did_you_mean(word, known) or (f" The choices are: {listed}." if known else "")
    shown = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in word[:100])
    return f'unknown {what} "{shown}".{hint}'


def one_of(what: str, *names: str) -> BeforeValidator:
    """Annotates a Literal, so that its names may be typed in any case and punctuation."""
    by_plain_name = {plain_name(name): name for name in names}

    def choose(value: object) -> str:
        typed = str(value) if isinstance(value, float) else value  # 38.901 with no quotes
        if not isinstance(typed, str) or plain_name(typed) not in by_plain_name:
            raise InputError(unknown(what, str(value), names))
        return by_plain_name[plain_name(typed)]

    # Examples, not an enum: editors offer the names, and accept the other spellings too.
    offered = Annotated[str, Field(examples=list(names))]
    return BeforeValidator(choose, json_schema_input_type=offered)


def key(description: str, default: Any = None, **constraints: Any) -> Any:
    """Declares a key of a table. `constraints` are Pydantic's, such as ge=0, in base units."""
    return Field(default, description=description, **constraints)


class Keys(BaseModel):
    """A frozen table that refuses the keys it does not know."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, protected_namespaces=()
    )

    @classmethod
    def key_names(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def refuse_key(cls, key: str) -> NoReturn:
        raise BadKey(key, unknown("key", key, cls.key_names()))

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and cls.model_config.get("extra") == "forbid":
            known = cls.key_names()
            for name in given:
                if name not in known:
                    cls.refuse_key(str(name))
        return given


_Table = TypeVar("_Table", bound=BaseModel)


def validate(schema: type[_Table], given: object, where: str = "", **context: Any) -> _Table:
    """Read a table. `where` is its dotted path, for the error; `context` reaches its validators."""
    try:
        return schema.model_validate(given, context=context)
    except ValidationError as error:
        raise explain(error, where) from None


def explain(error: ValidationError, where: str = "") -> BadKey:
    """The first of pydantic's findings, in the project's words."""
    finding = error.errors(include_url=False)[0]
    # Pydantic adds the branch of a union to the path, as in "list[float]".
    path = [where, *(str(part) for part in finding["loc"] if "[" not in str(part))]
    cause = finding.get("ctx", {}).get("error")
    if isinstance(cause, BadKey):
        path.append(cause.key)
        problem = cause.problem
    elif cause is not None:
        problem = str(cause)
    elif finding["type"] == "missing":
        problem = "this key is missing. Add it."
    elif finding["type"] in _EXPECTED:
        problem = f"expected {_EXPECTED[finding['type']]}, not {repr(finding['input'])[:40]}."
    elif bounds := [name for name in finding.get("ctx", ()) if name in _BOUNDS]:
        bound, given = (
            f"{each:g}" if isinstance(each, float) else str(each)[:40]
            for each in (finding["ctx"][bounds[0]], finding["input"])
        )
        problem = f"it must be {_BOUNDS[bounds[0]]} {bound}, not {given}."
    else:
        problem = finding["msg"].replace("Input should", "this must").rstrip(".") + "."
    return BadKey(".".join(filter(None, path)), problem)


@contextmanager
def reading(where: str) -> Iterator[None]:
    """Put `where`, a dotted path, in front of any InputError raised inside."""
    try:
        yield
    except BadKey as error:
        raise BadKey(".".join(filter(None, (where, error.key))), error.problem) from None
    except InputError as error:
        raise BadKey(where, str(error)) from None
