"""numba's decorators, with the types that it does not declare."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    """Division by zero gives NaN, which the caller sees as an estimator that diverged."""
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(Function, numba.njit(error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """For the small parts of a kernel: a call that passes arrays costs more than they do."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy")(function))
