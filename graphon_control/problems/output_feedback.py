"""The inner side of a `GraphonLQG`: the loop in the controller's state s and the error e = x - x̂.

    ds/dt = A s + B u + (E L + N) ν,    de/dt = A e - L ν + G w + d,    ν = C e + v,    x = s + E e.

The same holds for s⁺ and e⁺ in discrete time. s is the estimate x̂, with any integrators; E puts a
node's own states first among those, and N is what the integrators take of the innovations ν. The
law acts on s, or in the current form on s + E M ν. Either way the loop is triangular, so its poles
are the controller's and the filter's (the separation principle).

On a plant other than the model, e and ν also take what the two differ by.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..engines.choose import drive
from ..engines.closed_loop import ClosedLoop, ControlLaw, Part, Trajectory
from ..engines.linear_system import (
    LinearSystem,
    NetworkMap,
    Run,
    at_each_node,
    block,
    covariance_root,
    identity_on,
    term_map,
)
from ..engines.specification import Specification
from ..errors import InputError
from ..numerics.choice import joint_method
from ..numerics.spectral.bases import State
from ..numerics.spectral.signals import TimeSignal
from ..plant.actuation import Actuation
from ..plant.model import Plant
from ..plant.terms import Term
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.matrices import agree
from .carried_gains import signal_difference
from .estimation import Estimator
from .interconnection import Interconnection, load_map, own_map
from .running.motion import Motion, running_motion
from .simulation import few_products, loop_maps, shared_directions


class _Equations(NamedTuple):
    """dx/dt = a x + b u + loads d, with the measurements c x + from_inputs u + from_loads d."""

    a: NetworkMap
    b: NetworkMap
    loads: NetworkMap
    c: NetworkMap
    from_inputs: NetworkMap | None
    from_loads: NetworkMap | None


@dataclass(frozen=True, eq=False)
class OutputFeedback:
    """A controller of `problem` on the estimate. `loop` is the linear part of its `law`, if any.

    `from_measurements` takes y to the integrators' C x, if they integrate that. `actual` is the
    problem on the true plant, if that is not the model.
    """

    problem: Specification
    law: ControlLaw
    loop: ClosedLoop | None
    estimator: Estimator
    from_measurements: Term | None = None
    actual: Specification | None = None

    @property
    def is_classical(self) -> bool:
        """Whether the law acts on the predictor of the true plant, and on nothing else."""
        return not (self.actual or self.from_measurements or self.estimator.current)

    @cached_property
    def parts(self) -> list[Part]:
        """The controller's parts, if all else is a function of the same eigenvalues."""
        ours = self.problem.plant.frame
        theirs = self.estimator.plant.frame
        is_modal = self.from_measurements is None or self.from_measurements.is_modal
        if self.actual or not (self.loop and is_modal and self.estimator.is_modal):
            return []
        parts = shared_directions(self.problem, self.loop)
        if parts and ours != theirs and not agree(ours.word((False,)), theirs.word((False,))):
            return []
        return parts

    def interconnection(self, noisy: bool = False) -> Interconnection:
        """Each gain appears once in a product, since that may be a solve."""
        estimator = self.estimator
        estimator.check()
        plant = self.problem.plant
        a, b, gain = loop_maps(self.problem, self.loop)
        own = own_map(plant)
        model = self._model()
        true = self._on(self.actual.given_plant) if self.actual else model
        same = identity_on(estimator.plant.states)
        nothing = own.zeroed()
        first = block([[identity_on(plant.states)], [nothing.T]])
        second = block([[nothing], [same]])
        corrector = block([[own], [-same]]) @ estimator.gain_map
        view = first.T
        ahead = own @ estimator.update_map if estimator.current else None
        if self.from_measurements:
            corrector = corrector + first @ self._integrated_measurements()
        elif ahead and plant.has_integrators:
            corrector = corrector + first @ (a @ own - own @ model.a) @ estimator.update_map

        def through(dynamics: NetworkMap, sensed: NetworkMap | None) -> NetworkMap:
            """What a term in the true dynamics, and one in y, do to z."""
            return second @ dynamics + corrector @ sensed if sensed else second @ dynamics

        sensed = true.c @ second.T
        drift = block([[a, None], [None, true.a]])
        into_plant = through(true.b, true.from_inputs)
        from_loads = through(true.loads, true.from_loads)
        inputs = first @ b
        known = first @ load_map(plant)
        if self.actual:
            estimate = own.T @ first.T
            sensed = sensed + (true.c - model.c) @ estimate
            drift = drift + second @ (true.a - model.a) @ estimate
            inputs = inputs + (into_plant - through(model.b, model.from_inputs))
            known = known + (from_loads - through(model.loads, model.from_loads))
        view = view + ahead @ sensed if ahead else view
        link = Interconnection(
            problem=self.actual or self.problem,
            law=self.law,
            loop=self.loop,
            parts=self.parts,
            identity=block([[identity_on(plant.states), None], [None, same]]),
            a=drift,
            b=inputs,
            gain=gain @ view,
            into_plant=into_plant,
            from_loads=from_loads,
            from_known=known,
            view=view,
            state=block([[identity_on(plant.states), own]]),
            correction=(corrector, sensed),
            method=joint_method(self.problem.method, estimator.dual.method),
            tol=min(self.problem.tol, estimator.dual.tol),
        )
        if not noisy:
            return link
        noise = estimator.noise
        g = term_map(estimator.plant.ports, noise.given, plant.ports.own, noise.sources)
        process = from_loads @ g @ covariance_root(noise.covariance)
        root = covariance_root(estimator.sensor_noise)
        if not ahead:
            return replace(link, noise=block([[process, corrector @ root]]))
        sensors = identity_on(estimator.sensors.layout)
        larger = _with_sensor_noise(link, sensors, ahead)
        return replace(
            larger, gain=gain @ larger.view, noise=block([[process, None], [None, root]])
        )

    def _model(self) -> _Equations:
        estimator = self.estimator
        plant = estimator.plant
        sensors = estimator.sensors
        ports = plant.ports
        direct = zip((sensors.from_inputs, sensors.from_loads), (ports.inputs, ports.own))
        a, c = estimator.maps()
        b = term_map(ports, plant.b, plant.states, ports.inputs)
        return _Equations(
            a,
            replace(b, whole=lambda: plant.matrices[1]),
            load_map(plant),
            c,
            *(
                term_map(ports, term, sensors.layout, side) if term else None
                for term, side in direct
            ),
        )

    def _on(self, plant: Plant) -> _Equations:
        """Another plant, with the model's sensors."""
        sensors = self.estimator.sensors
        ports = plant.ports
        given = term_map(self.estimator.plant.ports, sensors.given, sensors.layout, ports.own)
        a, b, *maps = map(NetworkMap.of, (*plant.matrices, *ports.maps))
        c, *direct = (given @ each for each in maps)
        return _Equations(a, b, load_map(plant), c, *(direct if ports.elimination else [None] * 2))

    def _integrated_measurements(self) -> NetworkMap:
        """N, with which C x̂ + N ν is the measured C x."""
        assert self.from_measurements
        plant = self.problem.plant
        term = self.from_measurements
        total = plant.states.width
        count = plant.integrators or 1
        added = at_each_node(np.eye(total)[:, total - count :], lambda: plant.integrator_matrix)
        rows = replace(plant.states, names=plant.states.names[-count:])
        return added @ term_map(plant.ports, term, rows, self.estimator.sensors.layout)

    def simulate(
        self,
        start: State,
        belief: State,
        actuation: Actuation,
        disturbance: TimeSignal,
        ticks: Array,
        where: Array | None,
        rng: np.random.Generator | None,
    ) -> Motion:
        """One path from each state, with noise if there is an `rng`. `belief` is the first x̂."""
        plant = self.problem.plant
        controller = start.at(None).copy()
        believed = plant.with_zero_integrators(belief.at(None))[plant.own_part]
        error = controller[plant.own_part] - believed
        controller[plant.own_part] = believed
        link = self._for_steps(ticks, start.count, noisy=rng is not None, actuation=actuation)
        if actuation.is_ideal and self.loop and not self.estimator.current:
            return _linear_motion(link, [controller, error], disturbance, ticks, where, rng)
        blocks = [each.reshape(-1, start.count) for each in (controller, error)]
        if rng and self.estimator.current:
            root = covariance_root(self.estimator.sensor_noise).matrix
            blocks.append(root @ rng.standard_normal((root.shape[1], start.count)))
        return running_motion(link, actuation, np.vstack(blocks), disturbance, ticks, where, rng)

    def _for_steps(
        self, ticks: Array, columns: int, noisy: bool, actuation: Actuation
    ) -> Interconnection:
        """The interconnection, with each gain unformed if so few steps would not repay it."""
        # Nothing tells how many steps a clipped loop will take.
        if actuation.limits and not (actuation.period or self.problem.timeline.discrete):
            return self.interconnection(noisy)
        estimator = self.estimator
        count = estimator.ask(lambda loop: few_products(estimator.dual, loop, ticks, columns))
        solving = estimator.by_solves(count) if count else None
        link = replace(self, estimator=solving or estimator).interconnection(noisy)
        if not (self.loop and actuation.is_ideal):
            return link
        return link.by_solves(few_products(self.problem, self.loop, ticks, columns)) or link


def _with_sensor_noise(
    link: Interconnection, sensors: NetworkMap, ahead: NetworkMap
) -> Interconnection:
    """With this step's v as a third block of z, since the current estimate shows it at once.

    `sensors` is the identity on v, and `ahead` is E M. The gain and the noise are left to be set.
    """
    assert link.correction
    corrector, sensed = link.correction
    old = block([[link.identity], [sensed.zeroed()]])
    return replace(
        link,
        identity=block([[link.identity, None], [None, sensors]]),
        a=block([[link.a, None], [None, sensors.zeroed()]]),
        b=old @ link.b,
        into_plant=old @ link.into_plant,
        from_loads=old @ link.from_loads,
        from_known=old @ link.from_known,
        view=block([[link.view, ahead]]),
        state=link.state @ old.T,
        correction=(old @ corrector, block([[sensed, sensors]])),
    )


def _linear_motion(
    link: Interconnection,
    start: list[Array],
    disturbance: TimeSignal,
    ticks: Array,
    where: Array | None,
    rng: Any,
) -> Motion:
    """The ideal loop is linear but for a constant input, so each step may be as long as asked."""
    plant = link.problem.plant
    terms = link.forcing(disturbance)
    samples = [(each if each.is_constant else each.resampled(ticks)).samples() for each in terms]
    if link.law.target:
        samples.append((link.b.matrix @ link.feedforward)[..., None])
    signal = []
    if samples:
        halves = np.split(sum(samples[1:], samples[0])[:, 0], [plant.shape[0]])
        signal = [half.reshape(*like.shape[:2], -1) for half, like in zip(halves, start)]
    b, gain = link.feedbacks
    system = LinearSystem(
        problem=link.problem,
        parts=link.parts,
        a=link.a,
        b=b,
        gain=gain,
        drive=link.identity if signal else None,
        noise=link.noise,
        output=-link.gain,
        method=link.method,
        tol=link.tol,
    )
    (states, errors, inputs), diagnostics = drive(system, Run(start, ticks, signal, rng, where))
    estimates = states[plant.own_part].copy()
    states[plant.own_part] += errors
    known = link.feedforward.reshape(-1, 1, plant.inputs.width, 1)
    inputs += known if where is None else known[plant.inputs.among(where)]
    return Motion(Trajectory(states, inputs, diagnostics), estimates=estimates)


def require_same_plant(ours: Plant, theirs: Plant) -> None:
    """Refuse a controller on the first plant with a filter on the second, unless they are equal."""
    if ours is theirs:
        return
    difference = signal_difference(ours, theirs)
    if not difference:
        pairs = zip("AB", ours.matrices, theirs.matrices)
        unlike = (f"their matrices {name} differ" for name, *two in pairs if not agree(*two))
        difference = next(unlike, None)
    if difference:
        raise InputError(
            f"The controller and the filter are on different plants: {difference}. Build both on "
            "one GraphonSystem, or pass controller.apply_to(kalman.system)."
        )
