"""Checks on arguments that every layer shares."""

from collections.abc import Callable, Sequence
from functools import wraps
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

Array = NDArray[Any]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def quiet(func: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Silence NumPy's floating-point warnings, for code that checks its results instead.

    Logarithms of zero, and overflow on directions that no state excites, are part of the method.
    """

    @wraps(func)
    def silenced(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with np.errstate(all="ignore"):
            return func(*args, **kwargs)

    return silenced


def real_array(value: Any, name: str, *, copy: bool = False) -> Array:
    """Convert to an array of floats, refusing complex, masked and non-numeric entries."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them first, with .filled(0).")
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO" and value is not None:
            return array.astype(float, copy=copy)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers ({error}).") from None
    if array.dtype.kind == "c":
        raise InputError(f"{name} has complex entries. Pass its real part or its magnitude.")
    raise InputError(f"{name} must hold real numbers, but got {value!r:.60}.")


def finite_array(value: Any, name: str) -> Array:
    """Convert to an array of floats, refusing NaN and infinity too."""
    array = real_array(value, name)
    if not np.isfinite(array).all():
        raise InputError(f"{name} has NaN or infinite entries. Replace them with finite numbers.")
    return array


def whole_number(value: Any, name: str, minimum: int = 0) -> int:
    """Return `value` as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def positive_number(value: Any, name: str) -> float:
    """Return `value` as a finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def one_of(value: Any, name: str, choices: Sequence[str | None]) -> None:
    """Refuse a keyword's value unless it is among `choices`."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def index_type(bound: int) -> type[np.signedinteger]:
    """The narrower of SciPy's two index types that holds integers up to this bound."""
    return np.int32 if bound < 2**31 else np.int64


def frozen(array: Array) -> Array:
    """Mark an array that the package owns as read-only, and return it."""
    array.flags.writeable = False
    return array
