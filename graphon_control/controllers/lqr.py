"""The optimal controller."""

from typing import Any

import numpy as np

from ..engines.choose import engine_for
from ..engines.closed_loop import Part
from ..engines.coupled.loop import CoupledLoop
from ..engines.coupled.regulator import Regulator
from ..engines.decoupled.engine import DecoupledEngine
from ..engines.decoupled.loop import DecoupledLoop
from ..engines.specification import Specification, specified
from ..numerics.spectral.eigenpairs import Eigenpairs
from ..results.records import CostSplit, RiccatiSolutions
from ..support.caching import cached_property
from ..support.checks import Array, frozen, quiet
from ..support.diagnostics import representable
from ..support.tolerances import DEFAULT_TOL
from ..synthesis.polynomial.law import PolynomialLaw, auxiliary_law
from .design import Design
from .local import Localized
from .system import GraphonSystem, plant_of


class GraphonLQR(Design, Localized):
    """The optimal controller of a network.

    It minimises ∫ ⟨x, Q x⟩ + ⟨u, R u⟩ + 2 ⟨x, N u⟩ dt + ⟨x(T), Qf x(T)⟩, with a sum over the steps
    in discrete time. Q, Qf and Q - N R⁻¹ Nᵀ must be positive semidefinite and R positive definite,
    and on an infinite horizon the plant must be stabilisable. Here ⟨x, y⟩ is xᵀy / n_nodes, so
    costs are per node. Checks that need the whole network run when the first result is asked for.

    With identical nodes on an undirected network it solves one small Riccati equation an
    eigenvalue. Any other problem is coupled, and is solved on the whole network.

    Parameters
    ----------
    system : GraphonSystem
    Q, R, Qf, N : expression in `W` and `per_node`, number, or matrix of a node or of the network
        The weights of the state, the input and the final state, and the cross term. A matrix of the
        whole network may be sparse, and is told by its size. With ``actuated=``, N has those nodes'
        columns, and R their rows and columns.
    horizon : float, optional
        The final time T, a whole number of steps in discrete time. None is the infinite horizon.
    integral_action : same kinds as `Q`, optional
        C, as in `control.lqr`: each node gets the integrators dz/dt = C x, or z⁺ = z + C x. They
        follow its own states in Q, N, Qf, the gain, and the states that `control` takes and
        `simulate` gives. Where `per_node` makes a row of C zero, that integrator has no weight.
        A matrix of the whole network gives an integrator for each row, after all states.
    method : {"auto", "eig", "matrix-free", "dense"}
        How `control`, `cost` and `simulate` are computed: by whichever is the fastest, by
        eigenpairs (not on a coupled problem), by sparse products, or by the classical solution.
        `diagnostics` tells which ran.
    tol : float
        The solver's relative error, where it iterates. On a continuum the graphon's `tol` governs.

    Examples
    --------
    >>> from graphon_control import W
    >>> system = GraphonSystem(np.ones((3, 3)), A=W - 1)
    >>> GraphonLQR(system, Q=1).poles().round(6)
    array([-1.414214, -1.414214, -1.      ])
    """

    _is_optimal = True

    def __init__(
        self,
        system: GraphonSystem,
        Q: Any,
        R: Any = 1,
        *,
        Qf: Any = 0,
        N: Any = 0,
        horizon: float | None = None,
        integral_action: Any = None,
        method: str = "auto",
        tol: float = DEFAULT_TOL,
    ) -> None:
        weights = {"Q": Q, "R": R, "N": N, "Qf": Qf}
        c = integral_action
        super().__init__(system, specified(plant_of(system), weights, c, horizon, method, tol))

    @quiet
    def riccati(self, t: float = 0) -> Array:
        """The dense Riccati solution S(t): the cost from x at time `t` is xᵀ S x / n_nodes."""
        tick = self._timeline.tick(t)
        self._plant.require_dense("A dense Riccati solution", 4)
        riccati = self._recorded(self._loop.riccati(tick))
        representable(riccati, "The Riccati solution")
        return self._plant.ports.on_all_states((riccati + riccati.T) / 2, 0, 1)

    @quiet
    def riccati_solutions(self, timepts: Any = None) -> RiccatiSolutions:
        """The Riccati solutions in time: M of each eigendirection, L of the auxiliary system.

        Parameters
        ----------
        timepts : array_like or float, optional
            As for `simulate`.

        Returns
        -------
        RiccatiSolutions
        """
        pairs = self._eigenpairs("M on an eigendirection")
        times = self._times(timepts)
        solutions = self._specification.modal.optimal(pairs.directions).riccati(
            self._timeline.ticks(times)
        )
        eigen, auxiliary = pairs.spread(
            solutions[..., 0, 0] if self._specification.modal.n_states == 1 else solutions
        )
        return RiccatiSolutions(
            eigenvalues=pairs.values,
            time=frozen(times),
            M=eigen.swapaxes(0, 1),
            L=np.array(auxiliary) if pairs.null else None,
            n_equations=len(pairs.directions.values),
            _stationary=not self._timeline.finite,
        )

    @quiet
    def cost_by_direction(self, x0: Any) -> CostSplit:
        """The optimal cost from `x0`, split over the eigendirections and the auxiliary system."""
        pairs = self._eigenpairs("The cost by direction")
        given = self._plant.read_start(x0)
        (whole,) = self._parts()
        terms = pairs.quadratic_terms(whole.function(lambda loop: loop.cost[None]), given.state)
        return CostSplit(
            pairs.values, given.by_direction(terms[:-1, None]), given.number(terms[-1])
        )

    def __repr__(self) -> str:
        terms = dict(self._specification.given_weights)
        c = self._specification.integral_action
        terms.update({} if c is None else {"integral_action": c})
        weights = ", ".join(f"{name}={term}" for name, term in terms.items())
        return f"GraphonLQR({self.system!r}, {weights}, horizon={self.horizon})"

    @cached_property
    def _loop(self) -> DecoupledLoop | CoupledLoop[Regulator]:
        return engine_for(self._specification).regulator()

    def _parts(self) -> list[Part]:
        """A decoupled problem has them even if `method` keeps its answers dense."""
        self._specification.require_eigendirections("The gain against λ")
        return DecoupledEngine(self._specification).regulator().parts

    def _eigenpairs(self, what: str) -> Eigenpairs:
        self._specification.require_eigendirections(what)
        return self._plant.eigenpairs(what)

    def _observed(self) -> Eigenpairs:
        pairs = self._eigenpairs("The localized law")
        self._specification.modal.optimal(pairs.directions)  # refuses an invalid problem
        return pairs

    def _polynomial(self) -> PolynomialLaw | None:
        return auxiliary_law(self._specification.modal) if self._observed().null else None

    def _optimum_for(self, system: GraphonSystem, specification: Specification) -> "GraphonLQR":
        return optimum_for(system, specification)


def optimum_for(system: GraphonSystem, specification: Specification) -> GraphonLQR:
    """The optimal controller of a problem that is checked already."""
    lqr = GraphonLQR.__new__(GraphonLQR)
    Design.__init__(lqr, system, specification)
    return lqr
