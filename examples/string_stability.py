"""A platoon in which each car follows the one ahead, and what delay and weak brakes do to it.

The gap error e is measured from a gap that grows with the speed v, by the headway h. The engine
reaches a commanded acceleration u with a lag of 0.25 s:

    e' = v_ahead - v - h a,    v' = a,    a' = (u - a) / 0.25,    u = 0.4 e + 0.7 (v_ahead - v).

The platoon is string stable if a change of speed shrinks from each car to the next.

Saves string_stability.png in the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

from graphon_control import GraphonLQR, GraphonSystem, StepGraphon, W

CARS, LAG = 12, 0.25  # LAG in s
SPEED, REST_GAP = 25, 3  # m/s when cruising, and m when standing
chain = StepGraphon(nx.path_graph(CARS, nx.DiGraph), directed="drives")


def cruise_control(headway):
    own = np.array([[0, -1, -headway], [0, 0, 1], [0, 0, -1 / LAG]])
    ahead = np.array([[0, 1, 0], [0, 0, 0], [0, 0, 0]])
    system = GraphonSystem(
        chain, own + ahead * W, [[0], [0], [1 / LAG]], coupling="adjacency", states=["e", "v", "a"]
    )
    gain = np.array([[-0.4, 0.7, 0]]) + np.array([[0, -0.7, 0]]) * W
    return GraphonLQR(system, Q=np.diag([1, 1, 0])).with_gain(gain)


figure, axes = plt.subplots(2, 2, figsize=(10, 6), layout="constrained")
spectrum, *in_time = axes.flat
omega = np.geomspace(0.03, 3, 200)
for headway in (0.6, 1.2):
    ends = cruise_control(headway).frequency_response(
        omega, source=[0], nodes=[0, CARS - 1], G=[[0], [0], [1]], C=[[0, 1, 0]]
    )
    first, last = ends.magnitude[:, 0]
    spectrum.semilogx(omega, last / first, label=f"headway {headway} s")
    print(
        f"Headway {headway} s: a wave of speed reaches the last car times {max(last / first):.2f}"
    )
assert (last / first).max() < 1
spectrum.axhline(1, color="k", ls="--", lw=1)
spectrum.set(xlabel="frequency (rad/s)", ylabel="last car's speed / first car's")
spectrum.set_title("The longer headway is string stable")
spectrum.legend()

law = cruise_control(headway)
print(law.margins())
assert abs(law.poles(period=0.1, delay=0.3)).max() < 1

# The first car meets traffic that is 8 m/s slower. Speeds are measured from that.
x0 = np.tile([0, 8, 0], (CARS, 1))
times = np.linspace(0, 40, 401)
cases = {
    "Ideal": {},
    "Every 0.1 s, and 0.3 s late": {"period": 0.1, "delay": 0.3},
    "On time, but braking at 1.5 m/s² at most": {"limits": (-1.5, 1.5)},
}
for ax, (title, options) in zip(in_time, cases.items()):
    response = law.simulate(x0, times, **options)
    error, speed, _ = np.reshape(response.states, (CARS, 3, -1)).swapaxes(0, 1)
    speed = speed + SPEED - 8
    gap = (REST_GAP + headway * speed + error).min()
    print(f"{title}: the slowest speed is {speed.min():.1f} m/s, the smallest gap {gap:.1f} m")
    ax.set_prop_cycle(color=plt.cm.viridis(np.linspace(0, 0.9, CARS)))
    first, *_, last = ax.plot(times, speed.T, lw=1)
    ax.set(title=f"{title}\nsmallest gap {gap:.1f} m", xlabel="time (s)", ylabel="speed (m/s)")
    ax.set_ylim(13, 26)
in_time[0].legend([first, last], ["first car", "last car"])
figure.savefig("string_stability.png", dpi=100)
