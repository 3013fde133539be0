"""Edge lists whose cells another parser has found."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ..network import Network
from ..request import Request
from .edge_list import read_edge_list
from .table import write_table


def read_frame(
    frame: pd.DataFrame,
    request: Request,
    directed: bool | None = None,
    lines: Sequence[int] | None = None,
) -> Network:
    """Read a row for each edge, by the rules of a CSV file with these column names."""
    cells = frame.astype(str).mask(frame.isna(), "").to_numpy()
    table = write_table([map(str, frame.columns), *cells], replace(request, header=True))
    top = {None: b"", True: b"# Directed\n", False: b"# Undirected\n"}[directed]
    return read_edge_list(replace(table, text=top + table.text, start=len(top)))
