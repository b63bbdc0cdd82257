"""Tensors through DLPack. PyTorch and JAX are tried where installed, and a stand-in everywhere."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support.recordings import random_signal

import fadeforge as ff

X = random_signal(600).reshape(3, 200)


class Tensor:
    """Has only what DLPack asks of an array, and PyTorch's flags."""

    __module__, requires_grad = "torch", False

    def __init__(self, array, device=1):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, lambda: (device, 0)

    resolve_conj = resolve_neg = lambda self: self


@pytest.fixture
def stand_in(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", SimpleNamespace(from_dlpack=Tensor))
    return Tensor


@pytest.fixture(params=["stand-in", "torch", "jax.numpy"])
def tensor(request):
    if request.param == "stand-in":
        return request.getfixturevalue("stand_in")
    return pytest.importorskip(request.param).asarray


def test_tensors_come_back_as_tensors_with_the_same_bits(tensor):
    def outputs(convert):
        channel = ff.Channel("eva", sample_rate=1.92e6, doppler=70, snr=10, level=-20)
        emulator = ff.Emulator(channel.program)
        return [
            channel(convert(X[0])),
            channel.flush(),
            channel.batch(convert(X), range(3)),
            channel.frequency_response(convert(np.arange(2)), convert(np.float32([0, 1e5]))),
            emulator.process({"tx": convert(X[1])})["rx"],
            emulator.flush()["rx"],
        ]

    for got, expected in zip(outputs(tensor), outputs(np.asarray), strict=True):
        assert type(got) is type(tensor(X))
        np.testing.assert_array_equal(np.from_dlpack(got), expected, strict=True)


def test_a_tensor_on_a_gpu_or_with_a_gradient_is_refused(stand_in):
    channel, tracked = ff.Channel(sample_rate=1e6), stand_in(X[0])
    tracked.requires_grad = True
    with pytest.raises(ff.InputError, match="detach"):
        channel(tracked)
    with pytest.raises(ff.InputError, match="on the CPU"):
        channel(stand_in(X[0], device=2))
