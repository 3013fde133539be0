"""The package leaves the settings of the process as it found them."""

from child_process import printed_by

SETTINGS = """
import logging, os, pickle, random, threading
import control, matplotlib, matplotlib.pyplot as plt, networkx as nx, numpy as np

def settings():
    return {
        "rcParams": dict(matplotlib.rcParams),
        "errors": np.geterr(),
        "printing": np.get_printoptions(),
        "numpy.random": pickle.dumps(np.random.get_state()),
        "random": random.getstate(),
        "environment": dict(os.environ),
        "control": dict(control.config.defaults),
        "logging": (logging.root.level, list(logging.root.handlers), logging.root.manager.disable),
        "threads": threading.active_count(),
    }

plt.close(plt.figure())
before = settings()
from graphon_control import *

x0 = np.linspace(0, 1, 12)
for actuated in (None, [0, 5]):
    system = GraphonSystem(nx.path_graph(12), -W - 1, coupling="laplacian", actuated=actuated)
    lqr = GraphonLQR(system, 1, method="matrix-free")
    response = GraphonLQG(lqr, GraphonKalman(system, 1, 1)).simulate(x0, 1)
    response.plot(rcParams={"font.size": 7})
    response.draw()
    lqr.compare()
    steer(system, x0, 0 * x0, 1, Q=1) if actuated is None else SparseLQR(lqr, hops=1).gain()
graphons.constant().sample(20)
print([name for name, value in settings().items() if value != before[name]])
"""
# A notebook's backend turns the interactive mode on as it is loaded, at the first figure.
NOTEBOOK = """
import sys, pathlib, matplotlib
pathlib.Path(sys.argv[1], "notebook_backend.py").write_text(
    "import matplotlib; matplotlib.interactive(True)\\n"
    "from matplotlib.backends.backend_agg import FigureCanvas"
)
sys.path.append(sys.argv[1])
matplotlib.use("module://notebook_backend")
from graphon_control import GraphonSystem
GraphonSystem([[1]]).simulate([1], 1).plot(rcParams={"font.size": 7})
print(matplotlib.is_interactive(), matplotlib.rcParams["font.size"] == 7)
"""


def test_no_setting_changes():
    assert printed_by(SETTINGS) == ["[]"]


def test_the_first_picture_leaves_a_notebook_interactive(tmp_path):
    assert printed_by(NOTEBOOK, tmp_path) == ["True False"]
