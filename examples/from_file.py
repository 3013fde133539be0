"""From a network file to a controller that is checked against classical LQR.

Give the name of a file. Without one, a small table as a spreadsheet saves it is written first.
"""

import sys
from pathlib import Path

from graphon_control import GraphonLQR, GraphonSystem, W, read_network

SAMPLE = """Tie lines of a made-up grid
Source;Target;Weight
Bern;Basel;1,5
Basel;Zürich;2
Zürich;St. Gallen;0,8
Zürich;Bern;1,2
Bern;Genève;0,6
"""

path = Path(sys.argv[1] if len(sys.argv) > 1 else "tie_lines.csv")
if len(sys.argv) == 1 and not path.exists():
    path.write_text(SAMPLE, encoding="utf-8-sig")

network = read_network(path)
print(f"{path}: {network.n_nodes} nodes, beginning with {network.nodes[:3]}")
lqr = GraphonLQR(GraphonSystem(network, A=W - 0.5, coupling="spectral"), Q=1)
print(lqr.compare())
