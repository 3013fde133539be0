"""What a problem keeps between calls."""

import gc
import pickle
import weakref

import numpy as np
import pytest

from graphon_control import GraphonLQR, GraphonSystem, NotStabilizableError, W
from graphon_control.engines.decoupled.modal_matrix import ModalMatrix
from graphon_control.engines.decoupled.problem import ModalProblem
from graphon_control.numerics.dense.riccati.doubling import MOST_PLANS, Flow, Stepper
from graphon_control.support.directions import Directions
from graphon_control.support.timeline import Timeline

A, ONE = np.array([[[0.0, 1.0], [-1.0, 0.1]]]), np.eye(2)[None]


def problem(horizon=None):
    return ModalProblem(*map(ModalMatrix, (A, ONE, ONE, ONE, 0 * ONE, ONE)), Timeline(0, horizon))


@pytest.mark.parametrize("horizon", [None, 2.0])
def test_a_solution_lives_as_long_as_its_directions(horizon):
    solver, directions = problem(horizon), Directions(np.arange(3.0), 0.0)
    gc.disable()  # a reference cycle would now keep the loop
    try:
        loop = weakref.ref(solver.optimal(directions))
        assert solver.optimal(directions) is loop()
        del directions
        assert loop() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("horizon", [None, 2.0])
def test_a_solved_problem_pickles(horizon):
    solver, directions = problem(horizon), Directions(np.arange(3.0), 0.0)
    loop = solver.optimal(directions)
    solver, directions, copied = pickle.loads(pickle.dumps((solver, directions, loop)))
    np.testing.assert_array_equal(solver.optimal(directions).cost, loop.cost)
    np.testing.assert_array_equal(copied.cost, loop.cost)


def test_a_step_does_not_depend_on_earlier_steps():
    used = Stepper(A, ONE, ONE, False)
    used.back(ONE, 0.3 + 2e-15)
    fresh = Stepper(A, ONE, ONE, False)
    np.testing.assert_array_equal(used.back(ONE, 0.3)[0], fresh.back(ONE, 0.3)[0])


def test_other_callers_may_cut_in_while_a_step_is_planned(monkeypatch):
    stepper, doubled = Stepper(A, ONE, ONE, False), Flow.doubled
    expected = Stepper(A, ONE, ONE, False).back(ONE, 5.0)[0]

    def cut_in(flow):
        monkeypatch.undo()
        for duration in range(2 * MOST_PLANS):
            stepper.back(ONE, duration + 0.5)
        return doubled(flow)

    monkeypatch.setattr(Flow, "doubled", cut_in)
    np.testing.assert_array_equal(stepper.back(ONE, 5.0)[0], expected)


@pytest.mark.parametrize("A", [W, np.eye(2) * W])
def test_the_error_names_its_direction_and_pickles(A):
    with pytest.raises(NotStabilizableError) as caught:
        GraphonLQR(GraphonSystem([[2.0]], A, B=0), 1).gain()
    copied = pickle.loads(pickle.dumps(caught.value))
    assert copied.where == "the direction with eigenvalue 2"
    assert str(copied) == str(caught.value) and copied.where in str(copied)
