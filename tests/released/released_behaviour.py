"""What a release promises: its signatures, and the sample path of a seed. Run this to record it."""

import inspect
import json
from pathlib import Path

import networkx as nx
import numpy as np

import graphon_control
from graphon_control import GraphonKalman, GraphonLQG, GraphonLQR, GraphonSystem, W, per_node

RECORD = Path(__file__).with_name("record.json")
# The other classes' constructors are not public.
CONSTRUCTED = {
    "FiniteRankGraphon",
    "GraphonKalman",
    "GraphonLQG",
    "GraphonLQR",
    "GraphonSystem",
    "KernelGraphon",
    "SparseLQR",
    "SpectralApproximation",
    "StepGraphon",
}


def parameters(function):
    """Each as it is written in a signature, without its annotation."""
    signature = inspect.signature(function)
    written = []
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in written:
            written.append("*")
        written.append(str(parameter.replace(annotation=parameter.empty)))
    return written


def is_ours(value):
    return getattr(value, "__module__", "").startswith("graphon_control")


def signatures():
    """For each public name and member, its parameters; None if it is no function of ours."""
    found = {}
    for module in (graphon_control, graphon_control.graphons):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(value) if inspect.isfunction(value) else None
            for owner in filter(is_ours, getattr(value, "__mro__", ())):
                for member in {*vars(owner), *vars(owner).get("__annotations__", ())}:
                    if not member.startswith("_") or member == "__call__":
                        found[f"{path}.{member}"] = _if_function(getattr(value, member, None))
            if name in CONSTRUCTED:
                found[path] = parameters(value)
    return dict(sorted(found.items()))


def _if_function(value):
    return parameters(value) if inspect.isroutine(value) and is_ours(value) else None


def sample_paths():
    """The last state of node 0 on each noisy path, by a name for the design."""
    found = {}
    node = np.array([[0.5, 0.3], [-0.2, 0.1]])
    for kind, leak in {"decoupled": 0.1, "coupled": per_node(np.linspace(0, 0.2, 6))}.items():
        for dt in (0, 1):
            A = node - leak - (not dt) * np.eye(2) - 0.1 * W
            system = GraphonSystem(nx.path_graph(6), A, [[0], [1]], coupling="laplacian", dt=dt)
            for method in ("auto", "matrix-free"):
                lqr = GraphonLQR(system, 1, method=method)
                finite = GraphonLQR(system, 1, horizon=4, method=method)
                kalman = GraphonKalman(system, 1, 0.5, C=[[1, 0]], method=method)
                start, times = np.ones(12), [0, 1, 4]
                responses = {
                    "infinite": lqr.simulate(start, times, noise=1, seed=3),
                    "finite": finite.simulate(start, times, noise=1, seed=3),
                    "LQG": GraphonLQG(lqr, kalman).simulate(start, times, seed=3),
                }
                for loop, response in responses.items():
                    found[f"{kind}, dt={dt}, {method}, {loop}"] = response.states[:2, -1].tolist()
    return found


if __name__ == "__main__":
    parts = {"signatures": signatures(), "sample_paths": sample_paths()}
    # One entry a line, so that a change to the record is easy to review.
    blocks = []
    for name, entries in parts.items():
        lines = ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        blocks.append(f'"{name}": {{\n{lines}\n}}')
    RECORD.write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")
