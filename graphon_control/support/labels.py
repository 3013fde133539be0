"""Signal names for python-control."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from .checks import Array

_UNSAFE = str.maketrans(".:", "__")


def default_names(letter: str, count: int) -> tuple[str, ...]:
    """x for a lone signal, and x0, x1, ... for several."""
    return (letter,) if count == 1 else tuple(f"{letter}{i}" for i in range(count))


def signal_labels(places: Iterable[object], names: Sequence[str], *, wired: bool) -> list[str]:
    """One distinct label ``name[place]`` for each signal, node-major.

    A `wired` label belongs to a system, where python-control reads "." and ":" as syntax.
    """
    return paired_labels(((name, place) for place in places for name in names), wired=wired)


def paired_labels(signals: Iterable[tuple[str, object]], *, wired: bool) -> list[str]:
    """Likewise for signals that are listed one by one, as a name and a place."""
    labels = [f"{name}[{place}]" for name, place in signals]
    if wired:
        labels = [label.translate(_UNSAFE) for label in labels]
    if len(set(labels)) < len(labels):  # nodes such as 1 and "1" print alike
        seen: set[str] = set()
        for i in range(len(labels)):
            while labels[i] in seen:
                labels[i] = f"{labels[i][:-1]}']"
            seen.add(labels[i])
    return labels


def apart_from(taken: Iterable[str], labels: Sequence[str]) -> list[str]:
    """The labels, with "_" after the name in any that is `taken`: ``y[0]`` becomes ``y_[0]``.

    python-control joins signals by their labels alone, so one label must have one meaning.
    """
    taken = set(taken)
    used = taken.union(labels)
    distinct = []
    for label in labels:
        if label in taken:
            while label in used:
                label = label.replace("[", "_[", 1)
            used.add(label)
        distinct.append(label)
    return distinct


def sums_by_label(values: Array, labels: Sequence[Hashable]) -> tuple[Array, list[Hashable]]:
    """The rows that share a label added up, and those labels in the order of first use."""
    index: dict[Hashable, int] = {}
    groups = [index.setdefault(label, len(index)) for label in labels]
    sums = np.zeros((len(index), *values.shape[1:]))
    np.add.at(sums, np.array(groups, dtype=int), values)
    return sums, list(index)
