"""The table in which a family lists its methods. `METHODS`, refusals and the manual's tables all come from it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from dsopt.arguments import as_choice
from dsopt.errors import InputError
from dsopt.result import FamilyProblem
from dsopt.solvers.choice import require_solver
from dsopt.solvers.limits import read_options

OURS = "dsopt"
# What a user passes as `options`, before it is checked.
Options = Mapping[str, object]
# Every option of a method, after its check. Each has the type that its own `Option.check` returns.
Settings = dict[str, Any]


@dataclass(frozen=True)
class Option:
    """A method's own setting. `check(name, value)` returns the value to use, or refuses it."""

    default: object
    check: Callable[[str, object], object] = lambda name, value: value


@dataclass(frozen=True, kw_only=True)
class Method:
    """One row of a table.

    `home` is "module:function" inside the family. It is imported only when the method runs. `takes` and
    `size_limit` are words for the manual. `unfit(problem)` and `too_large(problem)` enforce them: each returns
    the reason for a refusal, or "". `solvers` lists what `solver=` may name, and is empty if any will do.
    `role` sets apart methods that a family runs in different ways.
    """

    home: str
    source: str
    summary: str
    takes: str = "Any problem"
    unfit: Callable[[FamilyProblem], str] = lambda problem: ""
    size_limit: str = ""
    too_large: Callable[[FamilyProblem], str] = lambda problem: ""
    options: Mapping[str, Option] = field(default_factory=dict)
    solvers: tuple[str, ...] = ()
    role: str = ""

    def obstacle(self, problem: FamilyProblem) -> str:
        """Why this method cannot take the problem, or ""."""
        return self.unfit(problem) or self.too_large(problem)


class MethodTable(Mapping[str, Method]):
    """A family's methods by name."""

    def __init__(self, family: str, **rows: Method) -> None:
        self._family = family
        self._rows = rows

    def __getitem__(self, name: str) -> Method:
        return self._rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def with_role(self, *roles: str) -> dict[str, Method]:
        return {name: row for name, row in self.items() if row.role in roles}

    def settings(self, name: str, options: Options | None) -> Settings:
        """The method's defaults, overridden by the user's checked options."""
        known = self[as_choice("method", name, self)].options
        given = read_options(name, options, {key: option.default for key, option in known.items()})
        return {
            key: None if value is None and known[key].default is None else known[key].check(key, value)
            for key, value in given.items()
        }

    def require(self, name: str, problem: FamilyProblem, solver: str | None) -> None:
        """Refuse a solver or a problem that the method cannot take, and name the methods that can."""
        if self[name].solvers:
            require_solver(solver, name, *self[name].solvers)
        if why := self[name].obstacle(problem):
            able = " or ".join(repr(other) for other, row in self.items() if not row.obstacle(problem))
            raise InputError(f"method {name!r} {why}{f'; use method {able}' if able else ''}.")

    def load(self, name: str, function: str = "") -> Callable[..., Any]:
        """The method's function, or another `function` of its module."""
        module, _, own = self[name].home.partition(":")
        return getattr(import_module(f"dsopt.{self._family}.{module}"), function or own)
