"""Marks the functions that the controller interprets and the twin compiles.

A kernel takes numbers, arrays, named tuples of numbers, and dataclasses of those (which the twin passes as
NumPy records), and calls only other kernels. NaN stands for a missing number.
"""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: list[Callable[..., Any]] = []


def kernel(function: Function) -> Function:
    KERNELS.append(function)
    return function


@kernel
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
