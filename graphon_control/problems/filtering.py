"""Run a stationary filter over recorded data, in which samples may be missing.

A sensor whose sample is missing makes no correction. In continuous time that holds halfway to the
samples before and after it, and those keep their values up to there.
"""

import numpy as np
from scipy import sparse

from ..engines.choose import drive
from ..engines.coupled.forced import filtered_trajectory
from ..engines.linear_system import LinearSystem, NetworkMap, Run, Traces, block, identity_on
from ..errors import ConvergenceError, NotStabilizableError, TooLargeError
from ..numerics import costs
from ..numerics.dense.stepping.driven import with_progress
from ..support.checks import Array
from ..support.diagnostics import Diagnostics, Result, joined
from .estimation import Estimator

# A trajectory through 30 samples takes half as long again for each as one through these.
INTERVALS_AT_A_TIME = 12


def estimates(estimator: Estimator, run: Run) -> Result:
    """x̂ as (places, T, n, 1), under a signal of y, or of B u and y. A missing y is NaN."""
    present = ~np.isnan(run.signal[-1]).reshape(-1, len(run.ticks))
    count = len(run.ticks)
    if present.all() and not estimator.current:
        solving = estimator.by_solves(costs.forced_solves(count, estimator.discrete))
        found = _by_trajectories(solving, run) if solving else None
        return found or _driven(estimator, run, None)
    estimator = estimator.by_solves(costs.SOLVES_PER_SAMPLE * count) or estimator
    if estimator.discrete:
        return _step_by_step(estimator, _without_nan(run), present)
    changes = np.flatnonzero((present[:, 1:] != present[:, :-1]).any(axis=0))
    # Every sample's set of sensors now holds over the intervals on both sides of it.
    sets = np.insert(present[:, :-1], changes + 1, present[:, changes + 1], axis=1)
    values, diagnostics = _in_stretches(estimator, _without_nan(_halved(run, changes)), sets)
    return Result(np.delete(values, changes + 1 + np.arange(len(changes)), axis=1), diagnostics)


def _by_trajectories(estimator: Estimator, run: Run) -> Result | None:
    """With one optimal trajectory for each dozen samples. None if one misses the tolerance."""
    count = len(run.ticks)
    tol = estimator.dual.tol
    if count == 1 or not np.diff(run.ticks).all():
        return None
    *pushed, y = (each.reshape(-1, count) for each in run.signal)
    pushes = pushed[0] if pushed else np.zeros((1, count))
    width = estimator.plant.states.width
    traces = Traces(estimator.plant, run.where, count, 1, 0)
    traces.add(run.start)
    estimate = run.start[0].ravel()
    records = []
    firsts = range(0, count - 1, INTERVALS_AT_A_TIME)
    for first in with_progress(firsts, len(firsts)):
        during = slice(first, first + INTERVALS_AT_A_TIME + 1)
        data = estimate, run.ticks[during], y[:, during], pushes[:, during]
        try:
            values, diagnostics = filtered_trajectory(estimator.dual.coupled, *data, tol)
        except (ConvergenceError, NotStabilizableError, TooLargeError):
            return None  # steps may do better, or else say why in the filter's words
        if not diagnostics.error_estimate <= tol:
            return None
        for estimate in values.T[1:]:
            traces.add([estimate.reshape(-1, width, 1)])
        records.append(diagnostics)
    return Result(traces.blocks[0], joined(*records))


def _without_nan(run: Run) -> Run:
    return run._replace(signal=[np.nan_to_num(each) for each in run.signal])


def _halved(run: Run, intervals: Array) -> Run:
    """With a sample in the middle of these intervals. Beside a gap it repeats the one at hand."""

    def with_middles(samples: Array) -> Array:
        ends = samples[..., intervals], samples[..., intervals + 1]
        return np.insert(samples, intervals + 1, (np.fmin(*ends) + np.fmax(*ends)) / 2, axis=-1)

    return run._replace(ticks=with_middles(run.ticks), signal=list(map(with_middles, run.signal)))


def _driven(estimator: Estimator, run: Run, present: Array | None) -> Result:
    """With these sensors throughout; None stands for all."""
    a, c = estimator.maps()
    gain = estimator.gain_map
    parts = estimator.ask(lambda loop: loop.by_direction())
    if present is not None and not present.all():
        gain = gain @ NetworkMap.of(sparse.diags_array(1.0 * present, format="csr"))
        parts = []
    pushed = len(run.signal) > 1
    system = LinearSystem(
        problem=estimator.dual,
        parts=parts,
        a=a,
        b=gain,
        gain=c,
        drive=block([[identity_on(estimator.plant.states), gain]]) if pushed else gain,
        method=estimator.dual.method,
        tol=estimator.dual.tol,
    )
    (values,), diagnostics = estimator.ask(lambda _: drive(system, run))
    return Result(values, diagnostics)


def _in_stretches(estimator: Estimator, run: Run, present: Array) -> Result:
    """`present` is (sensors, intervals). Each stretch of time has one set of sensors."""
    changes = 1 + np.flatnonzero((present[:, 1:] != present[:, :-1]).any(axis=0))
    edges = np.unique(np.r_[0, changes, present.shape[1]])
    rows = slice(None) if run.where is None else run.where
    estimate = run.start[0]
    pieces = [estimate[rows, None]]
    records = [Diagnostics("dense", 0.0, 0)]
    for first, last in zip(edges, edges[1:]):
        during = slice(first, last + 1)
        signal = [each[..., during] for each in run.signal]
        part = Run([estimate], run.ticks[during] - run.ticks[first], signal, None, None)
        values, diagnostics = _driven(estimator, part, present[:, first])
        estimate = values[:, -1]
        pieces.append(values[rows, 1:])
        records.append(diagnostics)
    return Result(np.concatenate(pieces, axis=1), joined(*records))


def _step_by_step(estimator: Estimator, run: Run, present: Array) -> Result:
    """`present` is (sensors, steps)."""
    plant = estimator.plant
    count = len(run.ticks)
    *pushes, y = (each.reshape(-1, count) for each in run.signal)
    traces = Traces(plant, run.where, count, 1, 0)
    x = run.start[0].reshape(-1, 1)
    for k in with_progress(range(count), count):
        now = slice(k, k + 1)
        innovations = present[:, now] * (y[:, now] - estimator.sensors.matrix @ x)
        shown = x + estimator.update_matrix @ innovations if estimator.current else x
        traces.add([shown.reshape(-1, plant.states.width, 1)])
        x = plant.matrices[0] @ x + estimator.gain_matrix @ innovations
        x += sum(each[:, now] for each in pushes)
    is_formed = isinstance(estimator.gain_matrix, np.ndarray)
    record = Diagnostics("matrix-free", 0.0 if is_formed else estimator.dual.tol, count)
    return Result(traces.blocks[0], record)
