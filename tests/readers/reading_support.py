"""Write a small file, read it, and look at the result."""

import numpy as np
from scipy import sparse

from graphon_control import read_network


def read(folder, content, name="network.txt", **keywords):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_network(path, **keywords)


def dense(network):
    return sparse.csr_array(network.adjacency).toarray()


def edges(network):
    """The upper triangle, as {(node, node): weight}."""
    matrix, nodes = dense(network), network.nodes
    return {(nodes[i], nodes[j]): matrix[i, j] for i, j in zip(*np.triu(matrix).nonzero())}
