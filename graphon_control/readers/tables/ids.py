"""Number the nodes that two columns of an edge list name."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...support.checks import Array
from ..naming import as_integers, clean_name

# The position that pandas.factorize gives to an empty cell.
NO_NODE = -1
# Arrow would take 007, +7, -07 and 0x7 for integers. All of them sort before "1".
PADDED = r"^(0.|-0|\+)"
NEEDS_CLEANING = "^$|^ | $|[^ -~]"


def number_nodes(sources: Any, targets: Any, titles: list[str]) -> tuple[list[Hashable], Array]:
    """Return the labels, and the sources and targets as positions among them."""
    ids = pa.chunked_array(sources.chunks + targets.chunks)
    if not pc.any(pc.match_substring_regex(ids.filter(pc.less(ids, "1")), PADDED)).as_py():
        for kind in (pa.int32(), pa.int64()):
            with suppress(pa.ArrowInvalid):
                codes, distinct = pd.factorize(np.asarray(ids.cast(kind)))
                labels, ranks = np.unique(distinct, return_inverse=True)
                return labels.tolist(), ranks.astype(np.int32)[codes].reshape(2, -1)
    return _number_names(ids, titles)


def _number_names(ids: Any, titles: list[str]) -> tuple[list[Hashable], Array]:
    """Names go in the order of the file, unless all spell integers, as 3.0 does."""
    encoded = ids.dictionary_encode().combine_chunks()
    codes = np.asarray(encoded.indices).reshape(2, -1)
    names = np.array(encoded.dictionary)
    for i in np.flatnonzero(pc.match_substring_regex(encoded.dictionary, NEEDS_CLEANING)):
        names[i] = clean_name(names[i]) or None
    names[_only_titles(names, codes, titles)] = None
    as_listed = pd.unique(codes.ravel("F"))
    positions = np.empty(len(names), np.int32)
    positions[as_listed], labels = pd.factorize(names[as_listed])
    if values := as_integers(labels):
        ranks, labels = pd.factorize(np.array(values, object), sort=True)
        positions = np.append(ranks, NO_NODE)[positions]
    return labels.tolist(), positions[codes]


def _only_titles(names: Array, codes: Array, titles: list[str]) -> Array:
    """Which names only ever stand in a row that repeats the header, as in joined files."""
    # A short title, such as "A", may well be a node in another case.
    cases = [{t, t.lower(), t.upper(), t.title()} if t[1:] else {t} for t in titles]
    # Building a pandas.Index would swap the process's warning filters.
    is_source, is_target = (np.fromiter(map(case.__contains__, names), bool) for case in cases)
    is_title = is_source | is_target
    sources, targets = codes[:, is_title[codes].any(axis=0)]
    return is_title & (is_source[sources] & is_target[targets]).all()
