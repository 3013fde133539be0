"""The laws of the star product, on which tracking and steering both rest."""

from itertools import pairwise

import numpy as np
import pytest
from helpers.compare import assert_close

from graphon_control.numerics.dense.two_point.star_product import (
    Hamiltonian,
    Interval,
    RiccatiSweep,
    Section,
)

both_clocks = pytest.mark.parametrize("discrete", [False, True])


def conditions(discrete, forced="state"):
    a, b, c = np.random.default_rng(0).normal(size=(3, 2, 3, 3)) / 2
    return Hamiltonian(a, b @ b.swapaxes(1, 2), c @ c.swapaxes(1, 2), discrete, forced)


def assert_same(first, second):
    for ours, theirs in zip((*first.flow[:3], *first[1:]), (*second.flow[:3], *second[1:])):
        if theirs.size:
            assert_close(ours, theirs, 1e-11)


@both_clocks
@pytest.mark.parametrize("forced", ["state", "costate", None])
def test_two_intervals_join_into_their_sum(discrete, forced):
    early, late, both = (Interval(conditions(discrete, forced), t).whole for t in (3, 5, 8))
    assert_same(early.then(late.delayed(3)), both)


@both_clocks
def test_a_sweep_solves_the_conditions_of_every_interval(discrete):
    rng = np.random.default_rng(1)
    blocks = conditions(discrete)
    parts = [Interval(blocks, t).whole.driven(rng.normal(size=(2, 6, 1))) for t in (1, 4, 2)]
    sweep = RiccatiSweep.through([part.weighted for part in parts], Section.terminal(blocks.q, 1))
    offsets = sweep.offsets(sweep.p_drive[:-1], 0.0)
    states = sweep.states(sweep.x_drive[:-1], offsets, 1.0)
    costates = sweep.riccati @ states + offsets
    assert_close(costates[-1], blocks.q @ states[-1], 1e-12)
    for (flow, f, h, _), x, p in zip(parts, pairwise(states), pairwise(costates)):
        assert_close(x[1], flow.a @ x[0] - flow.g @ p[1] + f, 1e-11)
        assert_close(p[0], flow.h @ x[0] + flow.a.swapaxes(1, 2) @ p[1] + h, 1e-11)


@both_clocks
def test_an_unstable_plant_is_cut_into_parts_that_cover_the_interval(discrete):
    one = np.ones((1, 1, 1))
    parts = Interval(Hamiltonian(1.5 * one, one, 0 * one, discrete, "state"), 301).parts()
    assert sum(length * repeats for _, length, repeats in parts) == 301
    assert max(section.flow.a.max() for section, _, _ in parts) < 30
