"""Signals in time, in every form that a user may write."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from graphon_control import InputError, KernelGraphon, StepGraphon
from graphon_control.graphons.base import topology_of
from graphon_control.plant.layouts import NodeLayout
from graphon_control.plant.signals import read_signal

NETWORK = topology_of(StepGraphon(nx.path_graph("abc")))
CONTINUUM = topology_of(KernelGraphon(lambda x, y: x * y))
TICKS = np.array([0.0, 1, 3, 4])
SAMPLES = np.random.default_rng(0).normal(size=(3, 2, 4))


def read(value, topology=NETWORK, names=("p", "v"), ticks=TICKS):
    return read_signal(value, NodeLayout(topology, names), ticks, "load").signal


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (2, 2),
        ([1, 2], [[1], [2]]),
        ({"v": 2, "p": 1}, [[1], [2]]),
        (SAMPLES[0], SAMPLES[0]),
        (SAMPLES, SAMPLES),
        (SAMPLES.reshape(6, 4), SAMPLES),
        (SAMPLES[..., 0], SAMPLES[..., :1]),
        (dict(zip("cba", SAMPLES[::-1])), SAMPLES),
        (pd.DataFrame(SAMPLES[:, ::-1, 0], list("abc"), ["v", "p"]), SAMPLES[..., :1]),
        (lambda x: x * SAMPLES[0], np.array([1, 3, 5])[:, None, None] / 6 * SAMPLES[0]),
    ],
)
def test_every_form_gives_the_same_samples(value, expected):
    samples = read(value).resampled(TICKS).samples()
    np.testing.assert_allclose(samples, np.broadcast_to(expected, (3, 2, 4)))


@pytest.mark.parametrize(
    "value", [lambda x: x * TICKS, [lambda x, t=t: x * t for t in TICKS]], ids=["one", "list"]
)
def test_functions_on_a_continuum(value):
    signal = read(value, CONTINUUM, ("x",)).compressed
    assert signal.shapes.count == 1
    np.testing.assert_allclose(signal.state_at(np.array([2.5])).at(np.array([0.2])), 0.5)


def test_a_signal_is_linear_between_samples_and_keeps_its_own_copy():
    samples = SAMPLES.copy()
    signal = read(samples)
    samples[:] = 0
    between = signal.state_at(np.array([1.5])).at(None)[..., 0]
    np.testing.assert_allclose(between, 0.75 * SAMPLES[..., 1] + 0.25 * SAMPLES[..., 2])


@pytest.mark.parametrize(
    ("value", "ticks", "message"),
    [
        (np.ones(4), TICKS, r"shape \(4,\).*use shape \(2, 4\)"),
        (np.ones((6, 3)), TICKS, "3 samples.*there are 4"),
        (SAMPLES, None, "none are given"),
        (SAMPLES, TICKS + 1, "Start them at 0"),
        (np.nan, None, "NaN"),
        (lambda x: x, None, "returns shape"),
        ("warm", None, "real numbers"),
    ],
)
def test_a_bad_signal_is_named(value, ticks, message):
    with pytest.raises(InputError, match=f"^load.*{message}"):
        read(value, ticks=ticks)
