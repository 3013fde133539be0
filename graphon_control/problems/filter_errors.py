"""What goes wrong with the regulator of the transposed problem, said of the filter."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import (
    ConvergenceError,
    NegativeWeightError,
    NotStabilizableError,
    SingularWeightError,
    TooLargeError,
)
from ..numerics.dense.covariance import fault
from ..support.vocabulary import Vocabulary, advice

UNSEEN = (
    "No filter can track {}: it grows, or noise makes it drift, and the sensors do not see it, or "
    "too faintly for double precision. "
)
NOT_SOLVED = "The filter's Riccati equation could not be solved accurately. "
TOO_LARGE = (
    "This request takes dense matrices, and the filter's {:,} states are too many for that. Use "
    'estimate or to_iosystem, which form none; or, if they fit in memory, pass method="dense".'
)


def not_solved(words: Vocabulary) -> ConvergenceError:
    return ConvergenceError(NOT_SOLVED + words.ill_conditioned_network)


@contextmanager
def in_filter_words(n_states: int, words: Vocabulary) -> Iterator[None]:
    """Reword the errors of the regulator's engines."""
    try:
        yield
    except NotStabilizableError as error:
        measure = "measure a node where it lives" if words.more_nodes else ""
        remedy = advice(measure, "change C so that it sees that mode", "add damping to A")
        raise NotStabilizableError(UNSEEN.format(error.where) + remedy, error.where) from None
    except ConvergenceError:
        raise not_solved(words) from None
    except TooLargeError:
        raise TooLargeError(TOO_LARGE.format(n_states)) from None
    # The engines may find what the filter's own check of a large covariance missed.
    except NegativeWeightError:
        raise fault("QN", "on some direction", definite=False) from None
    except SingularWeightError:
        raise fault("RN", "on some direction", definite=True) from None
