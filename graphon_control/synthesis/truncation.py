"""Spectral truncation: the optimal gain on the leading eigendirections, a simple law on the rest.

That law is the auxiliary one, which is optimal for W = 0, or with `hops` a polynomial in W. The
directions do not interact, so the worst cost ratio over all initial states is

    cost bound = max over the dropped eigenvalues λ of  J(law; λ) / J*(λ).

A `Survey` holds what is known of the spectrum, and a `Truncation` cuts that at one rank.
"""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..engines.decoupled.problem import ModalProblem
from ..errors import AccuracyWarning, ConvergenceError, warn
from ..numerics.spectral.calculus import Calculus
from ..numerics.spectral.eigenpairs import Eigenpairs
from ..numerics.spectral.leading import EIGSH_RESTARTS, Deflated, leading_pairs, splits_repeated
from ..numerics.spectral.operators import Known, Operator, Source
from ..numerics.spectral.supremum import (
    LANCZOS_STAGES,
    Worst,
    worst_of,
    worst_on_interval,
    worst_on_operator,
)
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.directions import Directions
from ..support.progress import progress_bar
from .cost_ratio import cost_ratio
from .polynomial.fit import fitted_law
from .polynomial.law import PolynomialLaw, auxiliary_law

# A bound on the cost ratio is tight once its excess over 1 is within this share of the estimate's.
CLOSE_SHARE = 0.1
# Up to this many nodes, method="auto" takes the whole spectrum, which makes the bound exact.
EXACT_UP_TO = 1500
# A search for a rank finds at most this many leading eigenpairs by products; or the second count,
# if a full eigendecomposition can take over.
MOST_PAIRS = 256
MOST_PAIRS_BEFORE_EIG = 32
# With hops the bound can rise a little with the rank, so this many ranks are tried in turn.
SCANNED_RANKS = 24
# A bound that is finite stays so at higher ranks, so the search for one soon turns to bisection.
SCANNED_FOR_FINITE = 3
# ARPACK's restarts before the whole spectrum takes over, where that is within reach.
RESTARTS_BEFORE_EIG = 500
# Products to enclose the spectrum, and to find each leading eigenpair.
ENCLOSURE_PRODUCTS = 300
PAIR_PRODUCTS = 100
# A message searches for a sufficient rank only if at most so many distinct eigenvalues do harm.
FEW_OUTLIERS = 8


@dataclass(frozen=True, eq=False)
class Survey:
    """What is known of the spectrum: some leading eigenpairs, or all.

    If `pairs` are not all, `unknown` is W with them deflated. `split` then says that more
    eigenvectors of the last eigenvalue lie in it.
    """

    problem: ModalProblem
    hops: int | None
    pairs: Eigenpairs
    unknown: Deflated | None = None
    split: bool = False

    @staticmethod
    def take(calculus: Calculus, problem: ModalProblem, hops: int | None, count: int) -> "Survey":
        """Find at least `count` leading eigenpairs, by the cheaper route."""
        operator = calculus.source.operator
        if operator and _by_products(calculus, operator, count):
            calculus.validate(by_products=True)
            restarts = RESTARTS_BEFORE_EIG if calculus.can_decompose else EIGSH_RESTARTS
            try:
                pairs, split = leading_pairs(operator, count, restarts)
                return Survey(problem, hops, pairs, Deflated(operator, pairs), split)
            except ConvergenceError:
                if not calculus.can_decompose:
                    raise
        calculus.validate(by_products=False)
        return Survey(problem, hops, calculus.source.eigenpairs)

    @property
    def count(self) -> int:
        return len(self.pairs.values)

    @property
    def resolution(self) -> float:
        """Eigenvalues closer than this cannot be told apart."""
        return max(self.pairs.resolution, self.unknown.resolution if self.unknown else 0)

    @cached_property
    def auxiliary_law(self) -> PolynomialLaw:
        return auxiliary_law(self.problem)

    @property
    def interval(self) -> tuple[Array, Array]:
        """The range (low, high) of the eigenvalues not held: an estimate, and a sure enclosure.

        Both are empty if all are held.
        """
        if self.unknown:
            return self.unknown.interval
        low, high = self.pairs.uncertainty.tail
        tail = np.array([low, high] if low < high else [])
        return tail, tail

    def splits(self, rank: int) -> bool:
        """Whether this rank keeps some eigenvectors of a repeated eigenvalue and drops others."""
        if rank == self.count:
            return self.split
        error = self.pairs.uncertainty.errors(self.count)[rank]
        return splits_repeated(self.pairs.values, rank, error)

    def bounds(self, most: int) -> Array:
        """The cost bound at ranks 0 to `most`, or as far as the eigenpairs go."""
        if self.hops is not None:
            bounds = np.ones(min(most, self.count) + 1)
            with progress_bar("Fitting a gain for each rank", " ranks", len(bounds)) as bar:
                for rank in range(len(bounds)):
                    bounds[rank] = Truncation(self, rank).worst.bound
                    bar.update()
            return bounds
        # All ranks share one law, so each bound is the largest ratio from that rank on.
        ratios = self.ratios(self.auxiliary_law, self.pairs.directions)[self.pairs.index]
        ratios = np.r_[ratios, Truncation(self, self.count).worst.bound]
        return np.maximum.accumulate(ratios[::-1])[::-1][: most + 1]

    def ratios(self, law: PolynomialLaw, directions: Directions) -> Array:
        """The law's cost ratio on each of these directions."""
        if not directions.values.size:
            return np.zeros(0)
        return cost_ratio(law.loop(directions), self.problem.optimal(directions))

    def smallest_within(self, limit: float, scanned: int = SCANNED_RANKS) -> "Truncation | None":
        """The lowest rank held whose bound is within `limit` and that splits no eigenvalue."""
        options = [Truncation(self, r) for r in range(self.count + 1) if not self.splits(r)]
        if self.hops is None:
            bounds = self.bounds(self.count)
            return next((option for option in options if bounds[option.rank] <= limit), None)

        def suffices(option: Truncation) -> bool:
            return option.worst.bound <= limit

        first = options[:scanned]
        others = options[scanned:]
        found = next(filter(suffices, first), None)
        if found is None and others and suffices(others[-1]):
            return others[bisect_left(others, True, key=suffices)]
        return found


def _by_products(calculus: Calculus, operator: Operator, count: int) -> bool:
    """Whether to find `count` leading eigenpairs by products, and not the whole spectrum.

    This must not depend on earlier calls, since the law and the bound depend on it.
    """
    if calculus.settings.method == "auto" and calculus.can_decompose:
        return (
            operator.size > EXACT_UP_TO
            and count <= operator.size / 50
            and calculus.prefers_products(1, ENCLOSURE_PRODUCTS + PAIR_PRODUCTS * count)
        )
    return calculus.prefers_products() and count < operator.size / 2


@dataclass(frozen=True, eq=False)
class Truncation:
    """The `rank` leading directions are kept. All others get `law`."""

    survey: Survey
    rank: int

    @cached_property
    def kept(self) -> Eigenpairs:
        return self.survey.pairs.leading(self.rank)

    @cached_property
    def dropped(self) -> Eigenpairs:
        """The dropped eigenpairs that are known."""
        return self.survey.pairs.after(self.rank)

    @cached_property
    def rest(self) -> Source:
        """All the dropped directions."""
        unknown = self.survey.unknown
        return Deflated(unknown.base, self.kept) if unknown else Known(self.dropped)

    @property
    def ends(self) -> Array:
        """The smallest and the largest dropped eigenvalue; empty if nothing is dropped."""
        values = np.r_[self.dropped.directions.values, self.survey.interval[0]]
        return np.array([values.min(), values.max()]) if values.size else values

    @cached_property
    def law(self) -> PolynomialLaw | None:
        """The gain on the dropped directions; None if there are none."""
        survey = self.survey
        if not (survey.unknown or self.dropped.directions.values.size):
            return None
        if survey.hops is None:
            return survey.auxiliary_law
        known = self.dropped.directions.values
        interval = survey.interval[0]
        return fitted_law(
            survey.problem, survey.hops, known, interval, survey.unknown, survey.resolution
        )

    @cached_property
    def worst(self) -> Worst:
        """The largest cost ratio over the dropped directions."""
        law = self.law
        survey = self.survey
        known = self.dropped.directions
        problem = survey.problem
        found = [Worst(bound=1.0, eigenvalue=0.0, estimate=1.0)]
        if law and known.values.size:
            found.append(worst_of(known.values, survey.ratios(law, known)))
        if survey.unknown:
            points = problem.critical_points
            found.append(worst_on_operator(self.ratio_at, survey.unknown, points, 1, CLOSE_SHARE))
        elif survey.interval[1].size:  # the small eigenvalues of a kernel
            tail = survey.interval[1]
            found.append(worst_on_interval(self.ratio_at, tail, problem.critical_points))
        worst = max(found, key=lambda one: (one.bound, abs(one.eigenvalue)))
        return worst._replace(estimate=max(one.estimate for one in found))

    def ratio_at(self, points: Array) -> Array:
        """The cost ratio that a dropped direction would have at each of these eigenvalues."""
        assert self.law is not None
        return self.survey.ratios(self.law, Directions(points, self.survey.resolution, exact=False))


def search_rank(
    calculus: Calculus, problem: ModalProblem, hops: int | None, limit: float
) -> Truncation:
    """The truncation of smallest rank whose bound is within `limit`."""
    count = 0
    while True:
        survey = Survey.take(calculus, problem, hops, count)
        if found := survey.smallest_within(limit):
            return found
        best = Truncation(survey, survey.count)
        if survey.unknown is None:
            warn(
                f"All {survey.count} eigenpairs of the graphon give a cost bound of "
                f"{best.worst.bound:.12g}. Give the graphon a smaller tol to hold more of them.",
                AccuracyWarning,
            )
            return best
        count = max(1, 2 * count)
        if count > MOST_PAIRS_BEFORE_EIG and calculus.can_decompose:
            count = survey.unknown.size
        elif count > MOST_PAIRS:
            raise ConvergenceError(
                f"Rank {survey.count} still has a cost bound of {best.worst.bound:.6g}: the "
                "spectrum decays too slowly for truncation. Pass hops=2 or more, or a larger tol."
            )


def explain_infinite_bound(truncation: Truncation, calculus: Calculus) -> str:
    """Name the direction at fault, and a rank that would do."""
    survey = truncation.survey
    law = truncation.law
    worst = truncation.worst
    assert law is not None
    direction = Directions(np.array([worst.eigenvalue]), survey.resolution, exact=False)
    if np.isfinite(law.loop(direction).cost).all():
        fault = "spends input where the optimum costs nothing, on"
    else:
        fault = "lets the cost overflow on" if survey.problem.timeline.finite else "leaves unstable"
    which = "a direction with eigenvalue near" if survey.unknown else direction.wording
    doubt = "" if worst.estimate == np.inf else ", if there is one"
    return (
        f"The cost bound is infinite: the approximation {fault} {which} {worst.eigenvalue:.6g}"
        f"{doubt}. {_remedy(truncation, calculus)}, or try more hops."
    )


def _remedy(truncation: Truncation, calculus: Calculus) -> str:
    """Advice on which eigenvalues to keep, so that the bound is finite."""
    survey = truncation.survey
    if survey.unknown:
        estimates = survey.unknown.support(LANCZOS_STAGES[0]).estimates
        level = abs(estimates[truncation.ratio_at(estimates) == np.inf]).min(initial=np.inf)
        larger = abs(estimates)[abs(estimates) >= level] / abs(estimates).max()
        if not 0 < len(np.unique(larger.round(6))) <= FEW_OUTLIERS:  # a search would be slow
            level = min(level, abs(truncation.worst.eigenvalue))
            return f"Keep every eigenvalue of magnitude {level:.3g} or more"
    enough = _small_rank_with_finite_bound(calculus, survey.problem, survey.hops)
    if enough is None:
        return "No small rank is enough: let tol= search further"
    return f"Use rank={enough}, which is enough"


def _small_rank_with_finite_bound(
    calculus: Calculus, problem: ModalProblem, hops: int | None
) -> int | None:
    """The least such rank, if a few leading eigenpairs show one."""
    count = 0
    with suppress(ConvergenceError):
        while count <= MOST_PAIRS_BEFORE_EIG:
            survey = Survey.take(calculus, problem, hops, count)
            if found := survey.smallest_within(float(np.finfo(float).max), SCANNED_FOR_FINITE):
                return found.rank
            if survey.unknown is None:
                break
            count = max(1, 2 * count)
    return None
