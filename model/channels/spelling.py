"""What to offer for a model's name that is not known.

Models' names are short, and a letter apart from each other, so the nearest is mostly another
channel. Only a slip of the fingers is offered as a spelling.
"""

import re
from collections.abc import Iterator, Sequence

from fadeforge.model.support.validation import plain_name

_SHORT_WORD, _LONG_WORD = 3, 5  # letters
_MOST_LISTED = 12


def suggestion(typed: str, names: Sequence[str]) -> str:
    """A sentence with a space before it, or nothing."""
    plain = plain_name(typed)[:100]
    near = (name for name in names if abs(len(plain) - len(plain_name(name))) <= 1)
    meant = [name for name in near if any(re.fullmatch(slip, plain) for slip in _slips(name))]
    if len(meant) == 1:
        return f' Did you mean "{meant[0]}"?'
    stem = plain_name(typed.replace("_", "-").rpartition("-")[0] or typed)
    family = [name for name in names if "-" in name and plain_name(name.rpartition("-")[0]) == stem]
    return f" Of that family there are {', '.join(family[:_MOST_LISTED])}." if family else ""


def _slips(name: str) -> Iterator[str]:
    """Patterns for a plain name with two letters swapped or one doubled, or with one added, lost or
    changed. That leaves alone a variant's letter or number, and a short word's initial.
    """
    words = re.findall(r"[a-z]+|[0-9]+", name.lower())
    for number, word in enumerate(words):
        before, after = "".join(words[:number]), "".join(words[number + 1 :])
        for at, letter in enumerate(word if word.isalpha() else ""):
            head, rest = before + word[:at], word[at + 1 :]
            yield head + rest[:1] + letter + rest[1:] + after
            yield head + 2 * letter + rest + after
            if len(word) >= (_SHORT_WORD if at else _LONG_WORD):
                yield f"{head}([a-z]?|[a-z]{letter}|{letter}[a-z]){rest}{after}"
