"""The functional calculus of a symmetric W: apply any function of the eigenvalue to a state.

    f(W)x = Σ f(λᵢ) ⟨vᵢ, x⟩ vᵢ,    over the eigenpairs (λᵢ, vᵢ) of W.

A caller gives f, such as the optimal gain of the direction with eigenvalue λ, and `Calculus`
decides how the sum is found:

- From eigenpairs. They are exact and serve all later calls, but take cubic time.
- From products with W, by a Lanczos run. That needs no set-up, but f must be smooth.

It takes the one that `numerics.costs` prices lower, turns to eigenpairs if a run fails or once the
runs have cost as much as they do, and reports the path and its error with each result. It also
checks that f is defined at every eigenvalue, which without eigenpairs takes the `probe`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import AccuracyWarning, ConvergenceError, warn
from ...support.caching import cached_property
from ...support.diagnostics import Diagnostics, Result
from ...support.directions import Directions, Domain, ModalFunction, snapped
from ...support.tolerances import USELESS
from ...support.vocabulary import REGULATOR, Vocabulary
from .. import costs
from ..choice import Path, eigenpairs_are_open, ranked
from .bases import NodeState, State
from .chebyshev import MOST_DEGREE, ChebyshevGrid, Expansion
from .lanczos_approximation import Applied, LanczosApproximation
from .operators import SMALL_NETWORK, Operator, Source
from .probe import SCREENING_STEPS

MOST_LANCZOS_STEPS = 3000
# Ritz values that are enough to judge a time scale by.
SAMPLE_STEPS = 60

EXACT = Diagnostics("eig", 0.0, 0)


@dataclass(frozen=True)
class Settings:
    """How functions are to be applied.

    Attributes
    ----------
    method : one of `choice.METHODS`
    tol : the relative error allowed in a result
    domain : where the functions are defined, and where they may be sharp
    adaptive : whether earlier work decides the path too, which moves a result by up to `tol`
    words : the terms for messages
    """

    method: str
    tol: float
    domain: Domain
    adaptive: bool = True
    words: Vocabulary = REGULATOR


class Calculus:
    """Applies functions of one source's W, by the path that the settings and costs favour."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self.source = source
        self.settings = settings
        # The work so far, or inf once a run has failed. It only chooses between two right answers,
        # so threads need no lock.
        self._seconds_on_products = 0.0

    @property
    def can_decompose(self) -> bool:
        """Whether eigenpairs are within reach."""
        operator = self.source.operator
        if operator is None or operator.has_low_rank or self.settings.method == "eig":
            return True
        return eigenpairs_are_open(operator.size)

    def prefers_products(self, columns: float = 1, steps: float = costs.LANCZOS_STEPS) -> bool:
        """Whether products are the path for this much work, whatever was computed before."""
        operator = self.source.operator
        method = self.settings.method
        if operator is None:
            return False
        seconds = {Path.EIGENPAIRS: 0.0, Path.PRODUCTS: 0.0}
        # The search for a low rank takes products, so it is made only where it can matter.
        if method == "auto" and operator.size > SMALL_NETWORK and not operator.has_low_rank:
            direct = max(costs.eigh(operator), costs.projection(operator, columns))
            seconds[Path.EIGENPAIRS] = direct if self.can_decompose else np.inf
            seconds[Path.PRODUCTS] = columns * steps * costs.lanczos_step(operator)
        return ranked(method, seconds)[0] is Path.PRODUCTS

    def pinned(self, func: ModalFunction, n: int, by_series: float | None = None) -> "Calculus":
        """A copy for many calls, which gives the same bits for the same state.

        One trial of `func` on a fixed state of `n` components fixes its path, unless a stored
        series serves and takes `by_series` seconds a call.
        """
        settings = replace(self.settings, adaptive=False)
        operator = self.source.operator
        method = "eig"
        if operator and self.prefers_products():
            method = "matrix-free"
            seconds = by_series
            if seconds is None:
                trial = Calculus(operator, settings).apply(func, trial_state(operator, n), None)
                method = trial.diagnostics.method
                seconds = trial.diagnostics.products * costs.lanczos_step(operator)
            saved = costs.CALLS_IN_A_SIMULATION * (seconds - costs.projection(operator, n))
            if settings.method == "auto" and saved > costs.eigh(operator) and self.can_decompose:
                method = "eig"
        return Calculus(self.source, replace(settings, method=method))

    def validate(self, by_products: bool) -> None:
        """Raise if the functions are undefined at some eigenvalue."""
        if not (by_products and self._valid_by_products):
            for directions in self.source.eigenpairs.all_directions:
                self.settings.domain.is_valid(directions)

    def typical_directions(self) -> list[Directions]:
        """The spectrum if it is cheap, and otherwise points spread over it."""
        operator = self.source.operator
        if operator and self.prefers_products():
            ritz = operator.probe.after(SAMPLE_STEPS).ritz[0]
            values = snapped(ritz, operator.bounds, operator.resolution)
            return [Directions(values, operator.resolution, exact=False)]
        return self.source.eigenpairs.all_directions

    def apply(self, func: ModalFunction, state: State, where: Any) -> Result:
        """f(W)x for all F functions, (places, F, p, batch). `where` picks places; None is all."""
        if result := self._by_products(func, state, where):
            result.values[..., result.infinite] = np.inf
            return Result(result.values, _diagnostics(result))
        values = self.source.eigenpairs.apply(func, state, where)
        return Result(values, self._eig_diagnostics(func, state, 1))

    def quadratic(self, func: ModalFunction, state: State) -> Result:
        """⟨x, f(W)x⟩ for each state."""
        if result := self._by_products(func, state, None):
            x = state.at(None)
            total = np.einsum("xns,xns->s", x, result.values[:, 0]) / len(x)
            return Result(np.where(result.infinite, np.inf, total), _diagnostics(result))
        total = self.source.eigenpairs.quadratic(func, state)
        return Result(total, self._eig_diagnostics(func, state, 2))

    def dense(self, func: ModalFunction) -> Result:
        """The matrix of one function, by products only if they are faster and about as exact."""
        return self._dense_by_products(func) or Result(self.source.eigenpairs.dense(func), EXACT)

    def expansion(self, func: ModalFunction) -> Expansion | None:
        """One function as a series, if it is smooth and accurate all over the spectrum's range."""
        operator = self.source.operator
        domain = self.settings.domain
        if operator is None or operator.is_restriction or not self._valid_by_products:
            return None
        expansion = ChebyshevGrid.around(operator, domain).expand(
            func, self.settings.tol, MOST_DEGREE
        )
        if expansion is None:
            return None
        # Whether a doubtful point matters depends on the state, which only a Lanczos run can tell.
        points = expansion.grid.directions
        evenly = np.full(len(points.values), len(points.values) ** -0.5)
        return None if domain.accuracy_warning(points, evenly) else expansion

    def record(self, seconds: float) -> None:
        """Count work that was done by products."""
        self._seconds_on_products += seconds

    def _dense_by_products(self, func: ModalFunction) -> Result | None:
        """The matrix from a Chebyshev series, or None if eigenpairs should do the work."""
        operator = self.source.operator
        if not (operator and operator.is_sparse and self.prefers_products()):
            return None
        # What eigenpairs would cost, less what products have already spent in their place.
        owed = (
            0.0 if operator.decomposed else max(costs.eigh(operator) - self._seconds_on_products, 0)
        )

        def is_faster(terms: int, entries: int) -> bool:
            by_eigenpairs = owed + costs.eigenvector_matrix(operator, entries)
            return costs.series_matrix(operator, terms, entries) < by_eigenpairs

        expansion = self.expansion(func) if is_faster(costs.LANCZOS_STEPS, 1) else None
        if not (expansion and is_faster(expansion.dense_degree, expansion.sizes.size)):
            return None
        self.record(costs.series_matrix(operator, expansion.dense_degree, expansion.sizes.size))
        return expansion.dense()

    def _eig_diagnostics(self, func: ModalFunction, state: State, power: int) -> Diagnostics:
        """The record of a result from eigenpairs, with a warning if those are too inexact."""
        error = self.source.eigenpairs.error_estimate(func, state, power)
        if error > self.settings.tol:
            warn(
                f"The graphon's eigenvalues are inexact or partly left out, which may change this "
                f"result by a relative {error:.1e}. Give the graphon a smaller tol to resolve "
                "them better, or a larger one to accept this.",
                AccuracyWarning,
            )
        return Diagnostics("eig", error, 0)

    @cached_property
    def _valid_by_products(self) -> bool:
        """Check validity from products alone. False means that eigenpairs must decide."""
        operator = self.source.operator
        is_valid = self.settings.domain.is_valid
        if operator is None or operator.is_restriction:
            return True
        low, high = operator.bounds
        # Validity can change only at the critical points. So look at them, beside and between them.
        marks = self.settings.domain.critical_points
        marks = np.unique(np.clip(np.r_[low, marks, high], low, high))
        offsets = (high - low) * np.outer([-1, 1], np.logspace(-8, -1, 8)).ravel()
        near = np.add.outer(marks, np.r_[0, offsets]).ravel()
        points = np.r_[near, (marks[1:] + marks[:-1]) / 2, np.linspace(low, high, 65)]
        suspects = Directions(np.unique(np.clip(points, low, high)), operator.resolution, False)
        if is_valid(suspects).all() or operator.probe.rules_out(is_valid, suspects):
            return True
        if self.can_decompose:
            return False
        doubtful = suspects.values[~is_valid(suspects)]
        likeliest = operator.probe.after(SCREENING_STEPS).polynomials(doubtful)[1].argmax()
        warn(
            f"The problem is invalid or has no reliable solution at λ = {doubtful[likeliest]:.6g}, "
            "and products could not tell whether an eigenvalue lies there. Results hold if none "
            f"does. Choose {self.settings.words.weights} that are valid on the whole range of the "
            "spectrum."
        )
        return True

    def earlier_work_favours_eigenpairs(self, by_products: float, columns: int) -> bool:
        """Whether they are at hand and faster, or products have by now cost as much as they do.

        `by_products` is the seconds that these columns would take.
        """
        operator = self.source.operator
        if not (operator and self.settings.adaptive):
            return False
        if self._seconds_on_products == np.inf:
            return True
        if self.settings.method != "auto" or not (operator.decomposed or self.can_decompose):
            return False
        by_eigenpairs = costs.projection(operator, columns)
        if operator.decomposed:
            return by_eigenpairs * len(operator.eigenpairs.values) / operator.size < by_products
        spent = self._seconds_on_products + by_products
        return by_eigenpairs < by_products and spent > costs.eigh(operator)

    def _by_products(self, func: ModalFunction, state: State, where: Any) -> Applied | None:
        """The matrix-free result, or None if eigenpairs should do the work."""
        operator = self.source.operator
        settings = self.settings
        if operator is None:
            return None
        x = state.at(None)
        columns = x[0].size
        if not self.prefers_products(columns):
            return None
        seconds = columns * costs.LANCZOS_STEPS * costs.lanczos_step(operator)
        if self.earlier_work_favours_eigenpairs(seconds, columns):
            return None
        if not self._valid_by_products:
            return None
        # Where eigenpairs can take over, the run gives up at about their cost.
        fallback = self.can_decompose or (settings.adaptive and operator.decomposed)
        steps = MOST_LANCZOS_STEPS
        if fallback and settings.method == "auto":
            affordable = costs.eigh(operator) / (columns * costs.lanczos_step(operator))
            steps = int(np.clip(affordable, 2 * costs.LANCZOS_STEPS, MOST_LANCZOS_STEPS))
        elif fallback:
            steps = min(steps, 200 + 4 * operator.size)
        lanczos = LanczosApproximation(
            operator, func, settings.domain, settings.tol, steps, accept_best=not fallback
        )
        try:
            result = lanczos.apply(operator.restrict(NodeState(x)).values, where)
        except ConvergenceError:
            if not fallback:
                raise
            self._seconds_on_products = np.inf
            return None
        self.record(result.products * costs.lanczos_step(operator))
        if result.error > settings.tol:
            _fall_short(result, settings, operator.size)
        return result


def trial_state(operator: Operator, n: int) -> NodeState:
    """One fixed random state with `n` components, by which to judge a path."""
    return NodeState(np.random.default_rng(0).standard_normal((operator.size, n, 1)))


def _diagnostics(result: Applied) -> Diagnostics:
    return Diagnostics("matrix-free", result.error, result.products)


def _fall_short(result: Applied, settings: Settings, size: int) -> None:
    """Warn of a run that missed `tol`, or raise if its result is useless."""
    message = (
        f"{result.products:,} products reached a relative error of {result.error:.1e}, not "
        f"tol={settings.tol:g}, and {size:,} nodes are too many to fall back on eigenpairs. The "
        f"solution is not smooth in the eigenvalue. {settings.words.not_smooth}"
    )
    if not result.error < USELESS:
        raise ConvergenceError(message)
    warn(message, AccuracyWarning)
