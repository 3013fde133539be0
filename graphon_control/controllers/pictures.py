"""What the pictures of a controller show: its poles, and its gain as a function of λ."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from ..engines.closed_loop import Part
from ..engines.specification import Specification
from ..errors import InputError
from ..numerics.dense.loop import Loop
from ..numerics.dense.triangular import eigenvalues
from ..plant.actuation import read_actuation
from ..plant.model import Plant
from ..plotting import by_eigenvalue
from ..plotting.by_eigenvalue import Gains
from ..plotting.poles import pole_map
from ..plotting.style import PALETTE
from ..support.checks import Array
from ..support.directions import Directions
from ..support.matrices import to_dense

CURVE_POINTS = 201


def open_loop_poles(plant: Plant) -> Array:
    """The eigenvalues of A, with any integrators, counted as `Controller.poles` counts them."""
    if plant.coupled_by or plant.networks.span_is_wide:
        plant.require_dense("The open-loop poles", 3)
        return eigenvalues(to_dense(plant.matrices[0])[None])[0]
    return plant.networks.source.eigenpairs.collect(lambda d: np.linalg.eigvals(plant.on(d)[0]))


def pole_picture(
    problem: Specification, closed: dict[str, Array], period: Any, delay: Any, ax: Any
) -> Line2D:
    """These poles beside the open loop's, which are taken over the same period."""
    discrete = problem.timeline.discrete
    opened = open_loop_poles(problem.plant)
    ticks = read_actuation(problem.plant, problem.timeline, period, delay).period
    if ticks:
        opened = opened ** round(ticks) if discrete else np.exp(ticks * opened)
    return pole_map(opened, closed, discrete or bool(ticks), ax)


def gain_picture(
    problem: Specification, parts: list[Part], law_name: str, t: Any, ax: Any
) -> list[Line2D]:
    """The gain of a loop with these parts, beside the optimal one if it is another."""
    what = "The gain against λ"
    tick = problem.timeline.tick(t)
    problem.require_eigendirections(what)
    if not parts:
        raise InputError(
            "This controller's gain is not held as a function of the eigenvalue. Use plot_gain of "
            "a GraphonLQR or SpectralApproximation, or look at gain()."
        )
    optimal = problem.modal.optimal
    states, inputs = problem.plant.names
    entries = [f"{u} from {x}" for u in inputs for x in states]
    by_norm = len(entries) > len(PALETTE)

    def gains(law: Callable[[Directions], Loop], directions: Directions) -> Array:
        if not directions.values.size:
            return np.zeros((0, 1 if by_norm else len(entries)))
        loop = law(directions)
        flat = loop.masked(loop.gain(tick))[0].reshape(len(directions.values), -1)
        return np.linalg.norm(flat, axis=1, keepdims=True) if by_norm else flat

    spectra = [part.calculus.typical_directions()[0] for part in parts]
    # Estimates of eigenvalues give the range only.
    known = [(part.loop, d) for part, d in zip(parts, spectra) if d.exact]
    known = known or [(optimal, Directions(np.zeros(0), 0.0))]
    dots = np.concatenate([d.values for _, d in known]), np.vstack([gains(*k) for k in known])
    whole = _grid(np.concatenate([d.values for d in spectra]))
    best = Gains(whole.values, gains(optimal, whole), *dots)
    other = None
    if parts[-1].loop != optimal:
        dropped = _grid(spectra[-1].values)
        other = Gains(dropped.values, gains(parts[-1].loop, dropped), *dots, law_name)
    name = "Frobenius norm of the gain K" if by_norm else "gain K"
    name += f" at t = {float(t):g}" if problem.timeline.finite else ""
    return by_eigenvalue.gains(best, other, entries[:1] if by_norm else entries, name, ax)


def _grid(spectrum: Array) -> Directions:
    """Trial points over their range. Where the problem is invalid, the curve has a gap."""
    ends = (spectrum.min(), spectrum.max(), CURVE_POINTS) if spectrum.size else (0, 0, 0)
    return Directions(np.linspace(*ends), 0.0, exact=False)
