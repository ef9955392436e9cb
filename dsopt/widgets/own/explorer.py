"""Solve a user's problem again as its scalar settings move."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from dsopt.arguments import as_number, as_vector, require, require_type, suggestion
from dsopt.errors import InputError
from dsopt.plots.style import BLUE, SKY
from dsopt.result import FamilyProblem
from dsopt.widgets.frame.controls import Control, slider
from dsopt.widgets.frame.drawing import compare_bars, heading, panels
from dsopt.widgets.frame.explorer import Explorer, Outcome, Subject
from dsopt.widgets.frame.problems import name_for
from dsopt.widgets.frame.readout import Fact, Reading, Unproven, no_decision, unproven
from dsopt.widgets.frame.subject import Settings
from dsopt.widgets.own.families import Answer, Family, family_of
from dsopt.widgets.own.settings import code_with_settings, control_for, scalars_of, with_settings

# More would push the picture off a laptop's screen.
_MOST_IN_SIGHT = 9


def explore(
    problem: FamilyProblem,
    *,
    time_limit: float = 3,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    **settings: float,
) -> Explorer:
    """Your own problem, of any family, with a slider for each of its scalar settings.

    A slider carries the name of an argument of the problem or of its durations. `settings` are starting values,
    and also give a slider to an argument that is None, such as `risk`. `ranges` holds a slider's two ends, by name.
    Each solve stops after `time_limit` seconds. `facts["objective"]` is the value of the decision on show.
    """
    family = family_of(problem)
    scalars = scalars_of(problem)
    require_type("ranges", ranges, Mapping, type(None))
    _require_scalars([*settings, *(ranges or {})], scalars)
    ends = {name: _as_ends(name, pair) for name, pair in (ranges or {}).items()}
    lowest = {name: pair[0] for name, pair in ends.items() if scalars[name] is None}
    start = {name: value for name, value in (scalars | lowest | settings).items() if value is not None}
    controls: dict[str, Control] = {
        name: replace(
            control_for(problem, name, as_number(name, value), ends.get(name)), tucked=place >= _MOST_IN_SIGHT
        )
        for place, (name, value) in enumerate(start.items())
    }
    controls["time_limit"] = slider("time_limit", 0.5, 30, 0.5, ".1f", accepts=(0, 86_400))
    return Explorer(
        _subject(family, problem, scalars), controls, start | {"time_limit": time_limit}, forgiving=True
    )


def _require_scalars(names: list[str], scalars: Mapping[str, float | None]) -> None:
    if unknown := [name for name in names if name not in scalars]:
        raise InputError(
            f"{unknown[0]} is not a scalar setting of this problem; those are {', '.join(scalars)}. A setting whose "
            f"entries differ has no slider.{suggestion(unknown[0], scalars)}"
        )


def _subject(family: Family, problem: object, scalars: Mapping[str, float | None]) -> Subject:
    def solve(time_limit: float, **moved: float) -> Answer:
        # A slider rounds to ten places, which is no reason to change the problem.
        changed = with_settings(problem, _moved(scalars, moved))
        return Answer(changed, family.module.solve(changed, time_limit=time_limit), time_limit)

    return Subject(
        name="explore",
        title="Your problem",
        story=f"Each move solves this {family.name}.{type(problem).__name__} again, for at most time_limit seconds. "
        "The sliders carry the names of its arguments.",
        solve=solve,
        describe=partial(_describe, family),
        draw=partial(_draw, family),
        code=partial(_code, family, problem, scalars),
        code_note=lambda settings: (
            f"This code takes your problem from the running kernel by the name {name_for(problem, family.name)!r}, "
            "whatever your variables hold by then. To run it elsewhere, put the problem in place of that call."
        ),
        outcome=Outcome(family.objective, {"objective": "decision found", "bound": "proven bound"}),
        outcomes={"time_limit": None},
        plays=family.plays,
    )


def _as_ends(name: str, pair: tuple[float, float]) -> tuple[float, float]:
    low, high = as_vector(f"ranges[{name!r}]", pair, 2, per="end")
    require(f"ranges[{name!r}][1]", high, high > low, f"more than the low end, {low:g}")
    return float(low), float(high)


def _moved(scalars: Mapping[str, float | None], settings: Mapping[str, float]) -> dict[str, float]:
    return {
        name: value
        for name, value in settings.items()
        if name in scalars
        and ((old := scalars[name]) is None or not np.isclose(value, old, rtol=1e-7, atol=0))
    }


def _code(
    family: Family, problem: object, scalars: Mapping[str, float | None], settings: Settings
) -> tuple[str, str]:
    arguments = "".join(f"    {name}={value!r},\n" for name, value in settings.items())
    changed = code_with_settings(problem, _moved(scalars, settings), family.name)
    found = f"widgets.Explorer.problem_named({name_for(problem, family.name)!r})"
    return (
        f"import dsopt\nfrom dsopt import widgets\n\ndsopt.widgets.explore(\n    {found},\n{arguments})\n",
        f"import numpy as np\nimport dsopt\nfrom dsopt import {family.name}, widgets\n\nproblem = {found}\n"
        f"changed = {changed}\nresult = {family.name}.solve(changed, time_limit={settings['time_limit']!r})\n",
    )


def _values(answer: Answer) -> dict[str, float]:
    values = {"objective": answer.result.objective, "bound": answer.result.bound}
    return {name: value for name, value in values.items() if value is not None and np.isfinite(value)}


def _style(value: float) -> str:
    return ",.0f" if abs(value) >= 1000 else ".4g"


def _describe(family: Family, answer: Answer) -> Reading:
    result = answer.result
    if result.objective is None:
        return no_decision(result)
    labels = {"objective": family.objective, "bound": "Proven bound"}
    facts = {
        name: Fact(labels[name], value, _style(value), code=f"result.{name}")
        for name, value in _values(answer).items()
    }
    facts = (
        {"objective": Fact(family.objective, result.objective, code="result.objective")}
        | facts
        | family.facts(result)
    )
    caption = f"Status: {result.status}. Method {result.method!r} took {result.seconds:.2g} seconds."
    if result.status == "optimal":
        return Reading(facts, caption)
    # Methods keep part of their time back, for checking what they found.
    if result.timed_out or result.seconds >= answer.time_limit:
        alert = Unproven(
            f"This is the best answer found within the time limit of {answer.time_limit:g} s. Raise time_limit to "
            "search for longer."
        )
        return Reading(facts, f"{caption} {result.message}", alert=alert)
    return Reading(facts, caption, unproven(result))


def _draw(family: Family, figure: Figure, answer: Answer, previous: Answer | None) -> None:
    decision, costs = panels(figure, (0.08, 0.7), (0.86, 0.99))
    family.draw(decision, answer, previous)
    values = _values(answer)
    names = [{"objective": "decision\nfound", "bound": "proven\nbound"}[name] for name in values]
    before = [_values(previous).get(name, 0.0) for name in values] if previous else None
    if values:
        compare_bars(costs, names, list(values.values()), before, [BLUE, SKY], _style(max(values.values())))
    costs.set_ylabel(family.objective)
    heading(costs, "Objective")
