"""Linear state feedbacks, which can be given a reference to track."""

from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..numerics.spectral.signals import TimeSignal
from ..plant.signals import read_own_signal
from ..problems.affine import AffineLoop
from ..problems.holding import SetPointLoop
from ..problems.set_point import SetPoint, cheapest_set_point, check_free_to_move
from ..support.checks import quiet
from ..support.timeline import TIME_ROUND_OFF, Timeline
from .base import Controller
from .tracking import TrackingController


class LinearFeedback(Controller):
    """The controller u = -K(t) x."""

    @quiet
    def track(self, reference: Any, timepts: Any = None, *, load: Any = 0) -> TrackingController:
        """The controller for the cost in x - reference, with a known `load` added to the dynamics.

        The input is still weighed from 0. On an infinite horizon the loop settles at the cheapest
        steady state, which misses the reference unless that needs no input or the design has
        integral action. On a finite horizon only `GraphonLQR` can track.

        Parameters
        ----------
        reference, load : number, array_like, mapping or callable
            A number, one node's state for all nodes, or a state as for `control`, without any
            integrators. With `timepts`, either may hold one of the last two for each time along
            one more, last axis, and is linear in between.
        timepts : array_like, optional
            Increasing times that cover a finite horizon.

        Returns
        -------
        TrackingController
        """
        plant = self._plant
        ticks = None if timepts is None else self._sample_ticks(timepts)
        wanted, form = read_own_signal(plant, reference, ticks, "reference")
        known = read_own_signal(plant, load, ticks, "load").signal
        if ticks is not None and wanted.is_constant and known.is_constant:
            _question_constant(reference, len(ticks))
        if self._timeline.finite:
            span = self._timeline.span
            knots = np.union1d(wanted.ticks, known.ticks)
            knots = np.r_[knots[knots < span * (1 - TIME_ROUND_OFF)], span]
            loop = self._following(wanted.resampled(knots), known.resampled(knots))
            return TrackingController(self, loop, wanted, known, form, None)
        if not (wanted.is_constant and known.is_constant):
            raise InputError(
                "On an infinite horizon the reference and the load must be constant, since the "
                "controller would need their whole future. Design with horizon=, or pass one value."
            )
        point = cheapest_set_point(self._specification, wanted.shapes, known.shapes)
        self._check_reaches(point)
        loop = SetPointLoop(self._loop, plant, wanted.shapes, point, self._specification.tol)
        return TrackingController(self, loop, wanted, known, form, point)

    def _check_reaches(self, point: SetPoint) -> None:
        check_free_to_move(self._loop, point)

    def _following(self, reference: TimeSignal, load: TimeSignal) -> AffineLoop:
        """The loop that tracks on a finite horizon. Both signals are sampled at the same ticks."""
        raise InputError(
            "On a finite horizon only the optimal controller can track, since the feedforward "
            "belongs to its gain. Use GraphonLQR, or design with horizon=None."
        )

    def _sample_ticks(self, timepts: Any) -> Any:
        unbounded = Timeline(self._plant.dt, None)
        horizon = self.horizon
        times = unbounded.times(timepts)
        if (np.diff(times) <= 0).any():
            raise InputError("timepts repeats a time. For a step, put two times close together.")
        if horizon and (times[0] != 0 or times[-1] < horizon * (1 - TIME_ROUND_OFF)):
            raise InputError(
                f"timepts runs from {times[0]:g} to {times[-1]:g}, and must cover the horizon: "
                f"start at 0, and end at {horizon:g} or later."
            )
        return unbounded.ticks(times)


def _question_constant(reference: Any, count: int) -> None:
    """Warn if a reference that was read as one state looks like a signal at `count` times."""
    if callable(reference):
        warn(
            "timepts has no effect: a function is a state, and takes the position in [0, 1]. "
            "For a function of time, pass its samples, such as [reference(timepts)]."
        )
    elif not hasattr(reference, "keys") and np.shape(reference) == (count,):
        warn(
            f"timepts has no effect: the reference's {count:,} values are read as one state. For "
            f"one value at each time, give it the shape (1, {count}); else leave timepts out."
        )
