"""Hold twenty rooms at 22 °C on a day of 31 °C, while the sun comes out on one side.

A room stores 0.5 kWh/K, and conducts 0.1 kW/K to the outside and 0.05 kW/K to each
neighbour. With temperatures T in °C and powers in kW, a step of a quarter of an hour gives

    T⁺ = T + (0.25 h) / (0.5 kWh/K) (0.1 (31 - T) - 0.05 (Laplacian T) + sun - cooling).

The controllers know the outside temperature, but not the sun. Plain LQR trades comfort against
power and stays too warm. Integral action removes that offset.

Saves set_point.png in the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

from graphon_control import GraphonLQR, GraphonSystem, W

OUTSIDE, WANTED = 31.0, 22.0  # °C
STEP, STORAGE, FACADE, WALL = 0.25, 0.5, 0.1, 0.05  # h, kWh/K, kW/K, kW/K
RISE = STEP / STORAGE  # K in one step, for each kW

building = nx.grid_graph((5, 2, 2))  # five rooms along each side of a corridor, on two floors
A = 1 - RISE * (FACADE + WALL * W)
rooms = GraphonSystem(building, A, B=-RISE, coupling="laplacian", dt=STEP)
load, hours = RISE * FACADE * OUTSIDE, np.arange(0, 10 + STEP, STEP)
exposure = np.array([side * (0.6 + 0.4 * floor) for floor, side, _ in rooms.nodes])  # kW
sun = RISE * np.outer(exposure, hours >= 4)

designs = {
    "Plain LQR": GraphonLQR(rooms, Q=1, R=1),
    "Integral action": GraphonLQR(rooms, Q=np.diag([1, 0.1]), R=1, integral_action=1),
}
figure, axes = plt.subplots(
    2, 2, figsize=(11, 5.6), sharex=True, sharey="row", layout="constrained"
)
for (top, bottom), (name, lqr) in zip(axes.T, designs.items()):
    response = lqr.track(WANTED, load=load).simulate(np.full(20, 24.0), hours, disturbance=sun)
    temperatures = response.states.reshape(20, -1, len(hours))[:, 0]  # without the integrators
    final, cooling = temperatures[:, -1], response.inputs
    print(f"{name}: the rooms end between {final.min():.2f} and {final.max():.2f} °C")

    # The units never have to heat, and in the end they remove just the heat that comes in.
    assert cooling.min() > 0
    assert np.isclose(cooling[:, -1].sum(), sum(FACADE * (OUTSIDE - final) + exposure), rtol=1e-3)
    assert np.allclose(final, WANTED, atol=0.01) == (name == "Integral action")

    for side, colour, width in (exposure == 0, "tab:blue", 3), (exposure > 0, "tab:orange", 1):
        top.plot(hours, temperatures[side].T, color=colour, lw=width)
        bottom.step(hours, cooling[side].T, where="post", color=colour, lw=width)
    wanted = top.axhline(WANTED, color="k", ls="--", lw=1)
    peak = temperatures[:, hours >= 4].max()
    top.set_title(f"{name}: {peak:.1f} °C in the sun, {final.max():.1f} °C at the end")
    bottom.set_xlabel("time (h)")
axes[0, 0].set_ylabel("temperature (°C)")
axes[1, 0].set_ylabel("cooling (kW)")
names = ["rooms in the shade", "rooms in the sun, from 4 h on", "set point"]
figure.legend([top.lines[0], top.lines[10], wanted], names, loc="outside lower center", ncols=3)
figure.savefig("set_point.png", dpi=100)
