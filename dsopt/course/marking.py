"""What the checks share: reading a student's answer, and saying what is wrong with it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsopt.arguments import Floats

# What a student's function returns may be anything. Each check finds out whether it is what was asked for.
Returned = Any
Answer = Callable[..., Returned]


class CheckFailed(AssertionError):
    """An answer is missing or wrong. The message says what was seen, and gives a hint."""

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback, which would only lead into the check."""
        return [str(self)]


class Exercise(NamedTuple):
    """`verify` raises `CheckFailed`, or returns what it established. `first_hint` is for a blank answer."""

    verify: Callable[[Answer], str]
    first_hint: str


def expect(holds: object, otherwise: str) -> None:
    if not holds:
        raise CheckFailed(otherwise)


def ask(answer: Answer, *arguments: object) -> Returned:
    """Call a student's function on copies, so that one that changes its input cannot change the check."""
    returned = answer(*(each.copy() if isinstance(each, np.ndarray | list) else each for each in arguments))
    expect(returned is not None, "Your function gives None. Does it end with `return`?")
    return returned


def pair(returned: Returned, names: str) -> tuple[Returned, Returned]:
    try:
        first, second = returned
    except (TypeError, ValueError):
        raise CheckFailed(f"Your function must return two things: {names}.") from None
    return first, second


def numbers(returned: object, shape: tuple[int, ...] | None, name: str) -> Floats:
    """`returned` as finite numbers of that shape. With None, a list of any length will do."""
    try:
        array = np.asarray(list(returned) if isinstance(returned, set) else returned, dtype=np.float64)
    except (TypeError, ValueError):
        raise CheckFailed(f"{name} must be numeric, but you gave a {type(returned).__name__}.") from None
    wanted = "be a flat list" if shape is None else f"have shape {shape}" if shape else "be one number"
    fits = array.ndim == 1 if shape is None else array.shape == shape
    expect(fits, f"{name} must {wanted}, but yours has shape {array.shape}.")
    expect(np.isfinite(array).all(), f"{name} must be finite, but yours holds None, nan or inf.")
    return array


def number(returned: object, name: str) -> float:
    return float(numbers(returned, (), name))


def close(first: ArrayLike, second: ArrayLike, tolerance: float = 1e-4) -> bool:
    return bool(np.allclose(first, second, rtol=tolerance, atol=tolerance))


def hint(given: ArrayLike, mistakes: Mapping[str, ArrayLike], otherwise: str, tolerance: float = 1e-3) -> str:
    """The hint for the first known mistake that would lead to `given`."""
    return next((text for text, value in mistakes.items() if close(given, value, tolerance)), otherwise)
