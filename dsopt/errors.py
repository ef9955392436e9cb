"""The error and the warnings that users can catch or filter, and the findings that they carry."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple, Self

__all__ = ["DataWarning", "DsoptWarning", "InputError", "ScheduleWarning"]


class Remedy(NamedTuple):
    """An argument that settles a finding: one of `values`, or else `what` it takes, and to what `purpose`.

    Remedy("unit", ("h",), purpose="if they are hours") is worded "Pass unit='h' if they are hours." in Python.
    `also` is a second argument that goes with the first, as end goes with start. `python` replaces Python's
    sentence, where "Pass ..." would be clumsy.
    """

    argument: str
    values: tuple[object, ...] = ()
    what: str = ""
    purpose: str = ""
    also: str = ""
    python: str = ""

    @property
    def arguments(self) -> tuple[str, ...]:
        return (self.argument, self.also) if self.also else (self.argument,)

    def in_python(self, call: str) -> str:
        settings = " or ".join(f"{self.argument}={value!r}" for value in self.values)
        settings = settings or " and ".join(f"{name}=" for name in self.arguments)
        what = f"with {self.what}" if self.what else ""
        return self.python or _sentence("Pass", settings, f"to {call}" if call else "", what, self.purpose)

    def on_a_page(self, labels: Mapping[str, str], shown: Callable[[str, object], str]) -> str:
        controls = " and ".join(f"“{labels[name]}”" for name in self.arguments)
        choice = " or ".join(shown(self.argument, value) for value in self.values) or self.what
        if choice:
            return _sentence(f"Under {controls}, choose", choice, self.purpose)
        return _sentence("Use", controls, self.purpose)


def _sentence(*parts: str) -> str:
    return " ".join(filter(None, parts)) + "."


class Finding(str):
    """Something to tell a user, as data. As text it is Python's wording, so it can stand wherever a sentence does.

    `code` names the kind of trouble, and `problem` states it without naming any argument or function. It concerns
    `argument`, the `lines` of the `table` (a planner's argument, such as "cases"), and perhaps one `source` among
    several files. With `given`, the sentence opens "<argument> is <given>", and `problem` carries on from there.

    `remedies` are arguments that would settle it. Python words those that are `offered` (None for all), as arguments
    of the function `call`. `otherwise` says what to do by hand, and is said where no remedy can be.
    """

    code: str
    problem: str
    remedies: tuple[Remedy, ...]
    otherwise: str
    argument: str
    given: str
    table: str
    source: str
    lines: tuple[int, ...]
    call: str
    offered: frozenset[str] | None

    def __new__(
        cls,
        code: str,
        problem: str,
        remedies: Remedy | Iterable[Remedy] = (),
        *,
        otherwise: str = "",
        argument: str = "",
        given: str = "",
        table: str = "",
        source: str = "",
        lines: Iterable[int] = (),
        call: str = "",
        offered: Collection[str] | None = None,
    ) -> Self:
        remedies = (remedies,) if isinstance(remedies, Remedy) else tuple(remedies)
        usable = [x for x in remedies if offered is None or set(x.arguments) <= set(offered)]
        advice = [remedy.in_python(call) for remedy in usable] or [otherwise]
        self = super().__new__(cls, _worded(source, argument, given, problem, advice))
        self.code = code
        self.problem = problem
        self.remedies = remedies
        self.otherwise = otherwise
        self.argument = argument
        self.given = given
        self.table = table
        self.source = source
        self.lines = tuple(map(int, lines))
        self.call = call
        self.offered = None if offered is None else frozenset(offered)
        return self

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, object]]:
        return (), dict(vars(self))

    @property
    def control(self) -> str:
        """The argument without any index: jobs[2] is typed into the one control for jobs."""
        return self.argument.partition("[")[0]

    def but(self, **changes: object) -> "Finding":
        """A copy with some fields changed."""
        return Finding(**(vars(self) | changes))  # type: ignore[arg-type]

    def on_a_page(
        self, labels: Mapping[str, str], shown: Callable[[str, object], str] = lambda _, value: f"“{value}”"
    ) -> str:
        """The wording for a form whose controls have these `labels`, by argument. `shown` words a control's value."""
        usable = [x for x in self.remedies if set(x.arguments) <= labels.keys()]
        advice = [remedy.on_a_page(labels, shown) for remedy in usable] or [self.otherwise]
        name = f"“{labels[self.control]}”" if self.control in labels else self.argument
        return _worded(self.source, name, self.given, self.problem, advice)


def _worded(source: str, name: str, given: str, problem: str, advice: list[str]) -> str:
    place = f"In {source}: " if source else ""
    opening = f"{name} is {given}" if given else ""
    return " ".join(filter(None, [place + opening + problem, *advice]))


def as_finding(said: str | BaseException) -> Finding:
    """The finding in a note, an error or a warning. A bare sentence gets the code "other"."""
    carried = said.args[0] if isinstance(said, BaseException) and said.args else said
    return carried if isinstance(carried, Finding) else Finding("other", str(said))


class InputError(ValueError):
    """Bad input. The message names the argument, the offending entry and what would be valid."""

    @property
    def finding(self) -> Finding:
        """The message as data: its `code`, `argument`, `table`, `lines` and `remedies`."""
        return as_finding(self)


class DsoptWarning(UserWarning):
    """The parent of every warning that dsopt gives."""

    @property
    def finding(self) -> Finding:
        """The message as data: its `code`, `argument`, `table`, `lines` and `remedies`."""
        return as_finding(self)


class DataWarning(DsoptWarning):
    """Something in a user's data was dropped, assumed or looks wrong."""


class ScheduleWarning(DsoptWarning):
    """A decision is valid for the prices given, but is probably not what was wanted."""
