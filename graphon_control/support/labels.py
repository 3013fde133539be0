"""Signal names for python-control."""

from collections.abc import Iterable, Sequence

_UNSAFE = str.maketrans(".:", "__")


def default_names(letter: str, count: int) -> tuple[str, ...]:
    """x for a lone signal, and x0, x1, ... for several."""
    return (letter,) if count == 1 else tuple(f"{letter}{i}" for i in range(count))


def signal_labels(places: Iterable[object], names: Sequence[str], *, wired: bool) -> list[str]:
    """One distinct label ``name[place]`` for each signal, node-major.

    A `wired` label belongs to a system, where python-control reads "." and ":" as syntax.
    """
    labels = [f"{name}[{place}]" for place in places for name in names]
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


def estimate_labels(
    places: Iterable[object], names: Sequence[str], taken: Iterable[str], *, wired: bool
) -> list[str]:
    """Labels ``x_hat[place]`` for the estimates of these states, apart from those `taken`."""
    hats = [f"{name}_hat" for name in names]
    return apart_from(taken, signal_labels(places, hats, wired=wired))
