"""Design once on a graphon, then control random networks of any size drawn from it.

Saves limit_controller.png in the current folder. Takes about a minute; --quick stops at 200 nodes.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from graphon_control import GraphonLQR, GraphonSystem, StepGraphon, W, graphons

graphon = graphons.block_model([[0.6, 0.1, 0.05], [0.1, 0.7, 0.2], [0.05, 0.2, 0.5]], [5, 3, 2])
system = GraphonSystem(graphon, A=2 + W, B=1 + W / 2)
lqr = GraphonLQR(system, Q=(1 - W) ** 2, Qf=(1 - W) ** 2, horizon=1.0)

sizes = 50 * 2 ** np.arange(3 if "--quick" in sys.argv else 7)
gaps = np.empty((len(sizes), 3))
for row, seed in np.ndindex(gaps.shape):
    applied = lqr.apply_to(graphon.sample(sizes[row], seed=seed))
    x0 = 1 + np.random.default_rng(seed).standard_normal(sizes[row])
    gaps[row, seed] = applied.cost_gap(x0)
for size, gap in zip(sizes, gaps.mean(axis=1)):
    print(f"{size:>5} nodes: {gap:.4%} above that network's own optimum")

figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
graphon.plot(axes[0])
StepGraphon(graphon.sample(100, seed=0)).plot(axes[1])
axes[2].loglog(sizes, gaps, "o", color="#0072B2", ms=4, alpha=0.6)
axes[2].loglog(sizes, gaps.mean(axis=1), color="#0072B2", label="mean of three networks")
axes[2].loglog(sizes, gaps[-1].mean() * sizes[-1] / sizes, "k--", lw=1, label="slope of 1/N")
axes[2].set(xlabel="nodes N", ylabel="cost / optimal cost − 1")
axes[2].legend()
for ax, title in zip(axes, ["The graphon", "A sample of 100 nodes", "The limit controller's loss"]):
    ax.set_title(title)
figure.savefig("limit_controller.png", dpi=100)
