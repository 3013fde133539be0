"""Join and split the signals of a direction, which holds those of `width` nodes in turn."""

import numpy as np

from ...support.checks import Array


def joined_rows(parts: list[Array], width: int) -> Array:
    """Stack arrays (..., width × size, S), so that each node's rows stay together."""
    batch = parts[0].shape[:-2]
    columns = parts[0].shape[-1]
    rows = sum(part.shape[-2] for part in parts)
    by_node = [part.reshape(*batch, width, part.shape[-2] // width, columns) for part in parts]
    return np.concatenate(by_node, axis=-2).reshape(*batch, rows, columns)


def halves(values: Array, width: int) -> tuple[Array, Array]:
    """Undo `joined_rows` of two parts of one size."""
    *batch, rows, columns = values.shape
    by_node = values.reshape(*batch, width, 2, rows // (2 * width), columns)
    first, second = (by_node[..., i, :, :].reshape(*batch, rows // 2, columns) for i in (0, 1))
    return first, second
