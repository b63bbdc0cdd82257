"""--control: changes to a running channel, and its status, over a ZeroMQ reply socket.

A request is an event's keys, as a JSON object or as KEY=VALUE words, or the word "status". The
reply is a JSON object, with "error" if nothing was changed.
"""

import json
import shlex
from collections.abc import Callable
from functools import partial
from typing import Any

import zmq

from fadeforge.model.compiler.live import read_settings
from fadeforge.model.support.errors import Error, InputError
from fadeforge.serving.addresses import Address
from fadeforge.serving.server import RadioServer
from fadeforge.serving.status import ServerStatus

_LONGEST_REQUEST = 1 << 20  # bytes


class Control:
    def __init__(
        self,
        address: Address,
        server: RadioServer,
        status: ServerStatus,
        say: Callable[[str], None],
    ) -> None:
        self._status, self._change = status, partial(make_change, server, status, say)
        self._socket = server.context.socket(zmq.REP)
        self._socket.maxmsgsize = _LONGEST_REQUEST
        address.attach(self._socket, bind=True)
        server.listen(self._socket, self._answer)

    def _answer(self) -> None:
        try:
            request = b" ".join(self._socket.recv_multipart(zmq.DONTWAIT))
        except zmq.Again:  # it had no envelope to answer to
            return
        try:
            keys = _read_request(request)
            reply = self._change(keys) if keys else self._status.describe()
        except Error as error:
            reply = {"error": str(error)}
        self._socket.send_json(reply)


def make_change(
    server: RadioServer, status: ServerStatus, say: Callable[[str], None], keys: dict[str, Any]
) -> dict[str, Any]:
    """The reply to a request for it."""
    change = server.timeline.change(server.time, keys)
    reply = dict(change.describe())
    forgotten = min(change.program.reach(server.time), server.time) - server.history
    if forgotten > 0:
        reply["warning"] = (
            f"the new delay reaches up to {forgotten:,} samples further back than were kept, "
            "and those are heard as silence."
        )
    server.keep_history_for(change.program)
    status.latency = change.program.latency
    say(f"from sample {change.sample:,}: {json.dumps(keys, ensure_ascii=False)}")
    return reply


def _read_request(request: bytes) -> dict[str, Any]:
    """No keys is a request for the status."""
    try:
        text = request.decode().strip()
        if text.startswith(("{", "[")):
            keys = json.loads(text)
        else:
            keys = {} if text == "status" else read_settings(shlex.split(text))
        if isinstance(keys, dict):
            return keys
        problem = "it is a list"
    except (ValueError, RecursionError) as error:
        problem = str(error).rstrip(".")
    raise InputError(
        f'the request cannot be read: {problem}. Send {{"link": "a:b", "gain": "-30 dB"}}, '
        "link=a:b gain=-30dB, or status."
    )
