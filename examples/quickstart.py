"""Design optimal controllers for two networks, check them against classical LQR, and draw them.

The first is the example of Gao and Caines; the second is Knuth's graph of Les Misérables.
Saves quickstart.png in the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

from graphon_control import GraphonLQR, GraphonSystem, W, graphons

plt.switch_backend("Agg")
figure, axes = plt.subplots(2, 3, figsize=(12, 6), layout="constrained")
random = np.random.default_rng(0)

cases = [
    ("Sinusoidal graphon, 40 nodes", graphons.sinusoidal().discretize(40), 1.0),
    ("Les Misérables, 77 nodes", nx.les_miserables_graph(), None),
]
for (title, network, horizon), row in zip(cases, axes):
    system = GraphonSystem(network, A=2 + W, B=1 + W / 2)
    Q = (1 - W) ** 2
    lqr = GraphonLQR(system, Q, Qf=Q if horizon else 0, horizon=horizon)
    print(f"{title}, horizon {horizon or 'infinite'}")
    print(f"{lqr.riccati_solutions().n_equations} scalar Riccati equations")
    print(lqr.compare(), end="\n\n")

    system.network.plot(row[0])
    row[0].set_title(title)
    lqr.simulate(random.standard_normal(system.n_nodes)).plot(ax=row[1:])

figure.savefig("quickstart.png", dpi=110)
print("Saved quickstart.png")
