"""The colours, axes and wording that all pictures share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..support.checks import Array

# Okabe and Ito's palette and these maps stay distinct under colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PALETTE = (BLUE, VERMILION, GREEN, "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#999999")
SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"
# More curves than this are thinned out evenly.
MOST_CURVES = 120
# The names of more nodes than this would cover each other.
MOST_NAMES = 40
LONGEST_NAME = 18
# More nodes or edges than this go into a vector file as an image, which keeps it small.
MOST_VECTOR_ITEMS = 10_000
EIGENVALUE = "eigenvalue λ"
POSITION = "position γ"
TEX_ESCAPES = str.maketrans(
    {
        **{character: f"\\{character}" for character in "$%&#_{}"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
    }
)


def labelled_axes(ax: Any, xlabel: str, ylabel: str) -> Axes:
    """The user's axes, or new ones, with these labels."""
    if ax is None:
        _, ax = plt.subplots(layout="constrained")
    require_axes([ax])
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def require_axes(axes: Any) -> None:
    """Refuse a sequence that holds anything but Axes."""
    if not all(isinstance(axis, Axes) for axis in axes):
        raise InputError("ax must be matplotlib Axes, as from plt.subplots(), or None.")


@contextmanager
def with_settings(settings: Mapping[Any, Any]) -> Iterator[None]:
    """Hold these rcParams for a while, and touch no others.

    `rc_context` resets all of them. That undoes what another thread set meanwhile, and the
    interactive mode that a notebook's backend turns on as the first figure loads it.
    """
    before = {key: plt.rcParams[key] for key in settings}
    try:
        plt.rcParams.update(settings)
        yield
    finally:
        plt.rcParams.update(before)


def thinned(count: int) -> Array:
    """Which of this many curves to draw."""
    return np.linspace(0, count - 1, min(count, MOST_CURVES)).round().astype(int)


def plain(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics, or hiding it for its underscore."""
    if plt.rcParams["text.usetex"]:
        return text.translate(TEX_ESCAPES)
    if plt.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def node_name(node: object) -> str:
    """A node's label, short enough for a picture. Names often differ at their ends only."""
    text = str(node)
    half = LONGEST_NAME // 2
    return plain(text if len(text) <= LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}")
