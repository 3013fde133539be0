"""Time steering beside nctpy, all in one run.

    python examples/benchmark_steering.py                  1,000 nodes, and a million (a minute)
    python examples/benchmark_steering.py connectome.csv   also compare the results on this network
    python examples/benchmark_steering.py --quick          tiny sizes, to see that it runs

The peer is skipped unless it is installed: pip install ".[benchmark]".
"""

import argparse
from importlib.util import find_spec
from typing import Any

import numpy as np
from bench_lqr import dense_network, error, row, seconds, sparse_network

import graphon_control as gc
from graphon_control import GraphonSystem, W

HAS_PEER = find_spec("nctpy") is not None
# nctpy samples every 0.001, and leaves that step out of its energies.
STEP = 0.001
TIMES = np.linspace(0, 1, 1001)


def two_states(size: int) -> np.ndarray:
    return np.random.default_rng(1).standard_normal((2, size))


def brain(matrix: np.ndarray, radius: float, dt: float = 0, **options: Any) -> GraphonSystem:
    """nctpy's normalisation."""
    A = W / (1 + radius) - (0 if dt else 1)
    return GraphonSystem(matrix, A, coupling="adjacency", dt=dt, **options)


def spectral_radius(matrix: np.ndarray) -> float:
    return float(abs(np.linalg.eigvalsh(matrix)).max())


def peer_transition(
    system: GraphonSystem, x0: Any, xf: Any, horizon: int
) -> tuple[float, Any, Any]:
    """Its seconds, states and inputs, for S = I and rho = 1."""
    from nctpy.energies import get_control_inputs

    plant, kind, found = system.to_statespace(), "discrete" if system.dt else "continuous", []
    # Once only, since nctpy keeps the work of its last call.
    time = seconds(
        lambda: found.extend(get_control_inputs(plant.A, horizon, plant.B, x0, xf, kind)), 1
    )
    return time, found[0].T, found[1].T


def dense(size: int) -> None:
    print(f"One transition: {size:,} nodes, dense, 1,001 times, Q = R = 1")
    matrix, (x0, xf) = dense_network(size), two_states(size)
    radius = spectral_radius(matrix)  # neither side is timed for this

    def ours(targets: np.ndarray = xf, times: Any = TIMES) -> gc.SteeringResponse:
        return gc.steer(brain(matrix, radius), x0, targets, 1, Q=1, timepts=times)

    time = seconds(ours, 9)
    figure = f"{time * 1e3:.3g} ms"
    if HAS_PEER:
        peer, _, inputs = peer_transition(brain(matrix, radius), x0, xf, 1)
        row("nctpy's get_control_inputs", f"{peer:.3g} s")
        figure += f", {peer / time:.0f}x faster, {error(ours().inputs, inputs)}"
    row("matrix to response", figure, "30x")
    targets = np.random.default_rng(2).standard_normal((size, 100))
    row("matrix to the energies of 100 transitions", f"{seconds(lambda: ours(targets, [1])):.3g} s")


def large(size: int) -> None:
    print(f"One transition: {size:,} nodes, {5 * size:,} edges, ten recorded, A = W / 12 - 1")
    matrix, (x0, xf) = sparse_network(size, 5 * size), two_states(size)

    def ours() -> gc.SteeringResponse:
        system = GraphonSystem(matrix, W / 12 - 1, coupling="adjacency")
        return gc.steer(system, x0, xf, 1, Q=1, timepts=TIMES, nodes=range(10))

    # Taking turns makes both share whatever else the machine is doing.
    tasks = lambda: [matrix @ x0 for _ in range(10)], ours
    ten, time = np.median([[seconds(task, 1) for task in tasks] for _ in range(3)], axis=0)
    row("one sparse product", f"{ten * 100:.3g} ms")
    done = ours().diagnostics.products
    row("matrix to response", f"{time:.3g} s, {10 * time / ten:.0f} products ({done} done)", "300")


def agreement(path: str) -> None:
    from nctpy.energies import integrate_u
    from nctpy.metrics import ave_control, modal_control

    adjacency = gc.read_network(path).adjacency
    matrix = adjacency if isinstance(adjacency, np.ndarray) else adjacency.toarray()
    radius, (x0, xf) = spectral_radius(matrix), two_states(len(matrix))
    print(f"{path}: {len(matrix):,} nodes, differences from nctpy")
    for name, dt, horizon in (("continuous, T = 1", 0, 1), ("discrete, T = 10", True, 10)):
        system, times = brain(matrix, radius, dt), np.arange(horizon + 1) if dt else TIMES
        ours = gc.steer(system, x0, xf, horizon, Q=1, timepts=times)
        _, states, inputs = peer_transition(system, x0, xf, horizon)
        energy = (inputs**2).sum(axis=1) if dt else STEP * integrate_u(inputs.T)
        row(f"{name}: states", error(ours.states, states))
        row("  inputs", error(ours.inputs[:, : inputs.shape[1]], inputs))
        row("  energies", error(ours.energy, energy))
        A = system.to_statespace().A
        average = gc.average_controllability(system, None if dt else 1).to_numpy()
        row("  average controllability", error(average, ave_control(A, name.split(",")[0])))
    modal = gc.modal_controllability(system).to_numpy()
    row("  modal controllability", error(modal, modal_control(A)))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("connectome", nargs="?", help="a file of an undirected network")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    gc.show_progress(False)
    if not HAS_PEER:
        print("nctpy is not installed, so nothing is compared with it.")
    dense(30 if arguments.quick else 1000)
    large(2000 if arguments.quick else 10**6)
    if arguments.connectome and HAS_PEER:
        agreement(arguments.connectome)


if __name__ == "__main__":
    main()
