"""How many eigendirections does a real graph need? Knuth's graph of Les Misérables.

Saves choose_rank.png in the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx

from graphon_control import GraphonLQR, GraphonSystem, SpectralApproximation, W

system = GraphonSystem(nx.les_miserables_graph(), A=2 + W, B=1 + W / 2)
lqr = GraphonLQR(system, Q=(1 - W) ** 2, Qf=(1 - W) ** 2, horizon=1.0)

for tol in (0.1, 0.01, 0.001):
    approx = SpectralApproximation(lqr, tol=tol)
    print(
        f"within {tol:.1%} of the optimum: rank {approx.rank} of {system.spectrum().rank}, "
        f"cost_bound {approx.cost_bound:.5f}, operator error {approx.operator_error:.3f}"
    )

approx = SpectralApproximation(lqr, tol=0.01)
ratios = approx.eigendirection_ratios()
figure, axes = plt.subplots(2, 2, figsize=(10, 6.6), layout="constrained")
system.spectrum().plot(axes[0, 0])
approx.plot_cost_bound(axes[0, 1])
ratios.plot(axes[1, 0])
ratios.plot_by_eigenvalue(axes[1, 1])
figure.suptitle(f"Les Misérables: {approx.rank} eigendirections come within 1% of the optimal cost")
figure.savefig("choose_rank.png", dpi=100)
