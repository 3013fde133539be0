"""Apply a function of W that is also a linear map in time: y(t) = Σ f(W; t, s) signal(s).

A `TimeSignal` is a sum of shapes over the nodes, each times a profile in time. With few shapes,
the response to each profile is a plain function of W, which `Calculus` applies to its shape. With
many, the signal is projected on the eigenvectors, and each direction runs through time once.
"""

from functools import partial
from typing import Any

import numpy as np

from ...support.checks import Array
from ...support.diagnostics import Result, joined
from ...support.directions import Directions, Sweep, TimeMap
from .calculus import EXACT, Calculus
from .signals import TimeSignal, combined

# Up to this many shapes, one pass for each costs about as much as one for all samples.
FEW_SHAPES = 2


def apply_in_time(calculus: Calculus, time_map: TimeMap, signal: TimeSignal, where: Any) -> Result:
    """The results (places, F, p, 1)."""
    on_nodes = signal.shapes.on_nodes
    n = signal.width
    if signal.shapes.count > FEW_SHAPES:
        if not on_nodes or calculus.prefers_products(n):
            signal = signal.compressed
        if on_nodes and not calculus.prefers_products(n * signal.shapes.count):
            return Result(calculus.source.eigenpairs.sweep(time_map, signal, where), EXACT)
    sweeps: dict[Directions, Sweep] = {}

    def response(profile: Array, directions: Directions) -> Array:
        sweep = sweeps.get(directions) or time_map(directions)
        if directions.exact:
            sweeps[directions] = sweep
        return on_profiles(sweep, profile[:, None], n, directions)

    total = np.zeros(())
    records = []
    for column, profile in enumerate(signal.profiles.toarray().T):
        shape = combined(partial(np.take, indices=[column], axis=-1), signal.shapes)
        values, diagnostics = calculus.apply(partial(response, profile), shape, where)
        total = total + values
        records.append(diagnostics)
    return Result(total, joined(*records))


def on_profiles(sweep: Sweep, profiles: Array, n: int, directions: Directions) -> Array:
    """A sweep as a function of W, (F, k, p, n × r), on r shapes with these profiles (K, r)."""
    count = len(directions.values)
    size = n * directions.width
    samples = np.einsum("kr,ij->kijr", profiles, np.eye(size)).reshape(len(profiles), 1, size, -1)
    shape = len(profiles), count, *samples.shape[2:]
    return sweep(np.broadcast_to(samples, shape), np.arange(count))
