"""Learn where the spectrum lies from one seeded random vector.

A random vector has some energy on every eigenvector, so a point where the Lanczos coefficients
allow almost none is no eigenvalue. That holds for disconnected and bipartite networks alike, and
fails with probability below 1e-9 for each eigenvalue.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ...errors import AccuracyWarning, warn
from ...support.checks import Array
from ...support.directions import Directions, snapped
from ...support.progress import progress_bar
from ...support.tolerances import EPS
from .lanczos import Lanczos, Tridiagonal

FIRST_STEPS = 20
# Steps spent on showing that no eigenvalue lies where a problem is invalid.
SCREENING_STEPS = 1500
SEED = 20190
# A random vector has less than this / n_nodes of its energy on a given eigenvector with
# probability below its square root, 1e-9.
LEAST_SHARE = 1e-18
# The spectral radius has settled once it moves by less than the first, and an enclosure of the
# spectrum is within the second, which rules out a larger eigenvalue that is yet to show.
RADIUS_SETTLED = 1e-13
RADIUS_ENCLOSED = 1e-3
RADIUS_STEPS = 20_000
# Relative to the spectral radius: the residual of a Ritz value that is exact up to round-off, and
# the distance within which the copies that Lanczos makes of it lie.
EXACT_RESIDUAL = 1e-12
COPY_DISTANCE = 1e-6
# Such copies pass through the gaps first, with less than this times the least weight.
SPURIOUS_WEIGHT = 1e12


class RandomRun:
    """Keeps the longest run so far from one seeded random vector.

    It is replaced whole, never changed, and a longer run repeats a shorter one bit for bit.
    """

    def __init__(
        self, size: int, seed: int = 0, restrict: Callable[[Array], Array] = np.asarray
    ) -> None:
        start = restrict(np.random.default_rng([SEED, seed]).standard_normal(size))
        self.longest = Lanczos.start(start[None])


class Probe:
    """One Lanczos run, extended on demand. Answers do not depend on what was asked before.

    Every eigenvalue holds at least the share `least_weight` of the random vector's energy.
    """

    def __init__(self, multiply: Callable[[Array], Array], run: RandomRun) -> None:
        self._multiply = multiply
        self._run = run
        self.least_weight = LEAST_SHARE / run.longest.vectors.size

    def after(self, steps: int) -> Tridiagonal:
        """The coefficients of the first so many steps."""
        run = self._run.longest
        if run.steps < steps:
            with progress_bar("Locating the spectrum") as bar:

                def multiply(x: Array) -> Array:
                    bar.update()
                    return self._multiply(x)

                run = run.advanced(multiply, steps - run.steps)
            if run.steps > self._run.longest.steps:
                self._run.longest = run
        return run.tridiagonals(steps)[0]

    def stages(self, most_steps: int) -> Iterator[Tridiagonal]:
        """Ever longer runs, up to about `most_steps`."""
        steps = FIRST_STEPS
        while True:
            stage = self.after(steps)
            yield stage
            if stage.exhausted or steps >= most_steps:
                return
            steps = round(steps * 1.5)

    def enclosure(self, stage: Tridiagonal) -> Array:
        """An interval that holds every eigenvalue."""
        radius = abs(stage.extremes).max()
        if stage.exhausted:
            return stage.extremes + 16 * EPS * radius * np.array([-1, 1])
        offsets = (radius + stage.beta.max()) * np.logspace(-13, 2, 301)
        points = stage.extremes[:, None] + np.outer([-1, 1], offsets)
        excluded = stage.polynomials(points.ravel())[1].reshape(2, -1) < self.least_weight
        excluded[:, -1] = True
        return points[[0, 1], excluded.argmax(axis=1)]

    def spectral_radius(self) -> float:
        """The largest eigenvalue in magnitude, to round-off or with a warning."""
        radius = change = np.inf
        for stage in self.stages(RADIUS_STEPS):
            previous = radius
            radius = float(abs(stage.extremes).max())
            change = abs(radius - previous)
            enclosed = abs(self.enclosure(stage)).max() <= (1 + RADIUS_ENCLOSED) * radius
            if stage.exhausted or (enclosed and change <= RADIUS_SETTLED * radius):
                return radius
        warn(
            f"The spectral radius {radius:.12g} is known to a relative {change / radius:.1e} only. "
            'If you know it, divide W by it and use coupling="adjacency".',
            AccuracyWarning,
        )
        return radius

    def rules_out(self, is_valid: Callable[[Directions], Array], suspects: Directions) -> bool:
        """Whether no eigenvalue is invalid, given points that cover where one could be.

        If one is, `is_valid` is asked about it as an exact direction, and so raises.
        """
        for stage in self.stages(SCREENING_STEPS):
            values = snapped(stage.ritz[0], suspects.values, suspects.resolution)
            invalid = ~is_valid(Directions(values, suspects.resolution, exact=False))
            invalid_eigenvalue = stage.proven(invalid, self.least_weight)
            if invalid_eigenvalue is not None:
                raise_at(is_valid, invalid_eigenvalue, suspects.resolution)
            masses = stage.polynomials(suspects.values[~is_valid(suspects)])[1]
            largest_weight = np.r_[stage.weights[invalid], masses].max(initial=0)
            if stage.exhausted or largest_weight < self.least_weight:
                return True
        return False


class Support:
    """Where a probe allows eigenvalues. `values` are its Ritz values, with round-off removed."""

    def __init__(self, stage: Tridiagonal, values: Array, least_weight: float) -> None:
        self._stage = stage
        self._least_weight = least_weight
        self._radius = abs(values).max()
        converged = (stage.weights > least_weight) & (
            stage.residuals <= EXACT_RESIDUAL * self._radius
        )
        self._converged = values[converged]
        self._significant = converged | ((stage.weights > least_weight) & self._is_apart(values))
        self.estimates = values[self._significant]
        self.is_typical = (converged | (stage.weights > SPURIOUS_WEIGHT * least_weight))[
            self._significant
        ]

    def _is_apart(self, points: Array) -> Array:
        """A converged value stands for its close surroundings."""
        distance = abs(points[:, None] - self._converged).min(axis=1, initial=np.inf)
        return distance > COPY_DISTANCE * self._radius

    def allows(self, points: Array) -> Array:
        """Whether each point may be an eigenvalue."""
        possible = self._stage.polynomials(points)[1] >= self._least_weight
        possible &= self._is_apart(points) & (not self._stage.exhausted)
        return possible | np.isin(points, self.estimates)

    def proves(self, flagged: Array) -> bool:
        """Whether these estimates show that a true eigenvalue would be flagged too."""
        every = np.zeros_like(self._significant)
        every[self._significant] = flagged
        return self._stage.proven(every, self._least_weight) is not None


def raise_at(func: Callable[[Directions], Array], eigenvalue: float, resolution: float) -> None:
    """Evaluate at an invalid eigenvalue as an exact one, so that the function names the fault."""
    value = eigenvalue if abs(eigenvalue) > resolution else 0.0
    func(Directions(np.array([value]), resolution, wording="a direction with eigenvalue near"))
