"""Balance a row of inverted pendulums with few links: tune a sparse gain, do not cut one down.

Each of 30 pendulums is 1 kg on a rod of 1 m, with a motor at its foot and a torsion spring of
100 N m/rad to each neighbour. With angles in radians, torques in N m and time in seconds:

    angle'' = 9.81 angle - 100 (Laplacian angle) + torque.

The springs spread each torque along the row, and so does the optimal gain. Cut down to a few
neighbours, it is too weak to hold the row up. `SparseLQR` tunes the entries that remain.

Saves local_tradeoff.png in the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from graphon_control import GraphonLQR, GraphonSystem, SparseLQR, W

SIZE = 30
A = np.array([[0, 1], [9.81, 0]]) + np.array([[0, 0], [-100, 0]]) * W
system = GraphonSystem(nx.path_graph(SIZE), A, B=[[0], [1]], coupling="laplacian")
Q = np.diag([30, 3])
lqr = GraphonLQR(system, Q, R=1)
plant, optimal = system.to_statespace(), lqr.gain()
distance = abs(np.arange(SIZE)[:, None] - np.arange(SIZE)).repeat(2, axis=1)


def mean_cost(gain):
    """After random kicks to the rates, by SciPy alone."""
    closed = plant.A - plant.B @ gain
    if np.linalg.eigvals(closed).real.max() >= 0:
        return np.inf
    cost = solve_continuous_lyapunov(closed.T, -np.kron(np.eye(SIZE), Q) - gain.T @ gain)
    return cost.diagonal()[1::2].sum()


hops = np.arange(7)
designs = [SparseLQR(lqr, hops=m, covariance=np.diag([0, 1])) for m in hops]
tuned = np.array([design.mean_cost_ratio for design in designs])
worst = np.array([design.cost_bound for design in designs])
cut = np.array([mean_cost(optimal * (distance <= m)) for m in hops]) / mean_cost(optimal)
print("hops  cost / optimum: tuned, mean  tuned, worst  cut down, mean")
for row in zip(hops, tuned, worst, cut):
    print("{:4}{:29.3f}{:14.3f}{:16.3f}".format(*row))

for m, design in zip(hops, designs):
    assert not design.gain()[distance > m].any()
    assert np.isclose(mean_cost(design.gain()) / mean_cost(optimal), design.mean_cost_ratio)
assert np.all(tuned < cut) and np.isinf(cut[1])

figure, (gains, costs) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
gains.plot(optimal[15, ::2], "k.-", lw=1, label="optimal")
near = np.arange(14, 17)
gains.plot(near, optimal[15, 2 * near], "s-", color="tab:orange")
gains.plot(near, designs[1].gain()[15, 2 * near], "o-", color="tab:blue")
gains.set(xlabel="pendulum", ylabel="gain on its angle (N m/rad)")
gains.set_title("What motor 15 feeds back, with 1 hop")
costs.semilogy(hops, 100 * (tuned - 1), "o-", color="tab:blue", label="tuned, mean")
costs.semilogy(hops, 100 * (worst - 1), ":", color="tab:blue", label="tuned, worst state")
costs.semilogy(hops, 100 * (cut - 1), "s-", color="tab:orange", label="cut down, mean")
falls = hops[np.isinf(cut)].max()
costs.axvspan(-0.5, falls + 0.5, color="tab:orange", alpha=0.12, lw=0, label="cut down: falls")
costs.set(xlabel="hops", ylabel="cost above the optimum (%)")
costs.set_title(f"Tuned, 1 hop: {tuned[1] - 1:.0%} more cost, {worst[1] - 1:.0%} at worst")
figure.legend(loc="outside lower center", ncols=5)
figure.savefig("local_tradeoff.png", dpi=100)
