"""Names for the problems that users explore. A variable's name would not do: it may come to hold another problem."""

import secrets
from weakref import WeakValueDictionary

from dsopt.errors import InputError

_PROBLEMS: WeakValueDictionary[str, object] = WeakValueDictionary()


def name_for(problem: object, family: str) -> str:
    for name, known in _PROBLEMS.items():
        if known is problem:
            return name
    # Random, so that code kept from an earlier kernel finds no problem at all.
    name = f"{family}-{secrets.token_hex(4)}"
    _PROBLEMS[name] = problem
    return name


def problem_named(name: str) -> object:
    if (problem := _PROBLEMS.get(name)) is None:
        raise InputError(
            f"No explorer in this kernel has a problem named {name!r}. Open the explorer again and copy its new "
            "code, or put your own problem in place of this call."
        )
    return problem
