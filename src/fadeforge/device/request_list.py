"""Requests and their replies as flat arrays: Ethernet takes 66,000 a second."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fadeforge.hw.transports.protocol import FRAMING_WORDS, Operation, command

WORD = np.dtype("<u4")

Words = NDArray[np.uint32]
Counts = NDArray[np.int64]


@dataclass(frozen=True)
class RequestList:
    commands: Words  # of each request in turn
    command_words: Counts  # by request
    reply_words: Counts

    @classmethod
    def cut(cls, commands: Sequence[int], most: int, *, answered: bool) -> Self:
        """Requests of `most` words. If they are `answered`, each word brings one back."""
        lengths = _cut(len(commands), most)
        return cls(np.array(commands, WORD), lengths, lengths * answered)

    @classmethod
    def of_samples(cls, inputs: Words, most: int, outputs: int) -> Self:
        """Requests of `most` samples of [time, input], for a core with so many outputs."""
        (count, ports), samples = inputs.shape, _cut(len(inputs), most)
        full, each = count // most, 1 + most * ports
        commands = np.empty(inputs.size + len(samples), WORD)
        commands[::each] = command(Operation.SAMPLES, 0) + samples * outputs
        flat = inputs.reshape(-1)
        whole = flat[: full * most * ports].reshape(full, each - 1)
        commands[: full * each].reshape(full, each)[:, 1:] = whole
        commands[full * each + 1 :] = flat[whole.size :]
        return cls(commands, 1 + samples * ports, samples * outputs)

    @classmethod
    def joined(cls, lists: Sequence[Self]) -> Self:
        return cls(
            np.concatenate([each.commands for each in lists]),
            np.concatenate([each.command_words for each in lists]),
            np.concatenate([each.reply_words for each in lists]),
        )

    def __len__(self) -> int:
        return len(self.command_words)

    @cached_property
    def command_starts(self) -> Counts:
        """Like the next two, it has one more entry, for the end."""
        return _starts(self.command_words)

    @cached_property
    def reply_starts(self) -> Counts:
        return _starts(self.reply_words)

    @cached_property
    def window_starts(self) -> Counts:
        """What those before each take of the window: replies must not pile up at the host."""
        return _starts(np.maximum(self.command_words, self.reply_words) + FRAMING_WORDS)

    def commands_of(self, number: int) -> bytes:
        return self.commands[slice(*self.command_starts[number : number + 2])].tobytes()


class ReplyList:
    """`words` has those of each reply in turn, which mean nothing unless it `came`."""

    def __init__(self, requests: RequestList) -> None:
        self._requests = requests
        self.words: Words = np.empty(requests.reply_starts[-1], WORD)
        self.came: NDArray[np.bool_] = requests.reply_words == 0  # by request

    @property
    def words_that_came(self) -> NDArray[np.bool_]:
        return np.repeat(self.came, self._requests.reply_words)

    def take(self, number: int, data: bytes) -> None:
        """One of the wrong length is ignored."""
        start, stop = self._requests.reply_starts[number : number + 2]
        if len(data) == (stop - start) * WORD.itemsize:
            self.words[start:stop], self.came[number] = np.frombuffer(data, WORD), True


def _cut(count: int, most: int) -> Counts:
    return np.minimum(most, np.arange(count, 0, -most, dtype=np.int64))


def _starts(lengths: Counts) -> Counts:
    return np.concatenate([[0], lengths.cumsum()])
