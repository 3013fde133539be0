"""The example of Gao and Caines: 40 nodes on a sinusoidal graphon, each with its local law.

Saves paper_figure.png in the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

from graphon_control import GraphonLQR, GraphonSystem, W, graphons

system = GraphonSystem(graphons.sinusoidal().discretize(40), A=2 + W, B=1 + W / 2)
lqr = GraphonLQR(system, Q=(1 - W) ** 2, Qf=(1 - W) ** 2, horizon=1.0)
x0 = np.random.default_rng(1).standard_normal(40)
response = lqr.simulate(x0)

# Each node hears the two eigenstates once, at t = 0, and needs only its own state after that.
node, initial = lqr.local_controller(7), lqr.eigenstates(x0)
local = [
    node.control(x, node.predict_eigenstates(initial, t), t)
    for x, t in zip(response.states[7], response.time)
]
difference = abs(local - response.inputs[7]).max()
print(f"Node 7's local law differs from the central one by {difference:.0e}")

figure, axes = plt.subplots(2, 3, figsize=(12, 6.4), layout="constrained")
system.network.plot(axes[0, 0])
system.spectrum().plot_eigenfunctions(axes[0, 1])
lqr.riccati_solutions().plot(axes[0, 2])
response.plot_heatmap(axes[1, 0])
response.plot(ax=axes[1, 1:])
titles = ["Graphon", "Eigenfunctions", "Two Riccati equations", "State", "States", "Inputs"]
for ax, title in zip(axes.flat, titles):
    ax.set_title(title)
figure.savefig("paper_figure.png", dpi=110)
