"""The method of Gao and Caines on a random network of three communities.

Each of 90 nodes is stable alone, but its neighbours excite it. With W = adjacency / 90, and no
units:

    x' = (10 W - 1) x + u,    cost = ∫ x² + u² dt.

The problem splits into one scalar Riccati equation for each eigenvalue λ of W. Three eigenvalues
stand out, one for each community. A controller that treats only these exactly is nearly optimal.

Saves quickstart.png in the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

from graphon_control import GraphonLQR, GraphonSystem, SpectralApproximation, W

graph = nx.stochastic_block_model([30, 30, 30], 0.02 + np.diag([0.6, 0.5, 0.45]), seed=0)
system = GraphonSystem(graph, A=10 * W - 1, coupling="graphon")
lqr = GraphonLQR(system, Q=1, R=1)
report = lqr.compare()  # with control.lqr on the full matrices
print(report)
assert report.gain_error < 1e-9

approx = SpectralApproximation(lqr, rank=3)
print(f"Three eigendirections cost at most {approx.cost_bound - 1:.1%} more than the optimum")
x0 = np.repeat([1.4, -1.4, 0.6], 30) + 0.4 * np.random.default_rng(0).standard_normal(90)
assert lqr.cost(x0) <= approx.cost(x0) <= approx.cost_bound * lqr.cost(x0)
assert np.sum(system.to_statespace().poles().real > 0) == 3
leading = system.spectrum().eigenfunctions()[:, :3] @ approx.eigenstates(x0)

figure = plt.figure(figsize=(11, 6.2), layout="constrained")
top, bottom = figure.subfigures(2, 1)
parts = {"A state": x0, "= three eigendirections": leading, "+ the rest": x0 - leading}
for ax, (title, values) in zip(top.subplots(1, 3), parts.items()):
    nodes = system.draw(values, ax=ax, vmin=-2.5, vmax=2.5, colorbar=False)
    ax.set_title(title)
top.colorbar(nodes, ax=top.axes, label="state x", shrink=0.8)

gain, poles, motion = bottom.subplots(1, 3)
approx.plot_gain(gain)
gain.set_title(f"Rank 3 costs at most {approx.cost_bound - 1:.1%} more")
lqr.plot_poles(poles)
poles.set_title("Three poles were unstable")
poles.legend().remove()
times = np.linspace(0, 3, 61)
system.simulate(x0, times).plot(ax=motion, color="0.5")
lqr.simulate(x0, times).plot(ax=motion)
motion.set(title="Optimal (blue), no control (grey)", ylim=(-4, 4))
figure.savefig("quickstart.png", dpi=100)
print("Saved quickstart.png")
