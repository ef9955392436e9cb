"""What one explorer is about, and the answers that have been worked out for it."""

import threading
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from dsopt.errors import InputError
from dsopt.solvers.limits import CANCEL
from dsopt.widgets.frame.controls import Control, Setting
from dsopt.widgets.frame.day import PlayedDay
from dsopt.widgets.frame.memory import Memory
from dsopt.widgets.frame.readout import Reading

Settings = dict[str, Setting]
# Whatever a subject's `solve` returns. Only that subject's own functions look into it.
Answer = Any
# Room for a few curves with their neighbours. An answer may hold a megabyte of simulated days.
_MOST_ANSWERS = 100


class Outcome(NamedTuple):
    """What a curve plots: its title, and a short label for each fact that gets a line."""

    title: str
    lines: Mapping[str, str]


@dataclass(frozen=True, kw_only=True)
class Subject:
    """`solve(**settings)` gives an answer, `describe(answer)` its `Reading`, and `draw(figure, answer, previous)`
    its picture. The script that users see is the source of `solve`, or of `steps` if `solve` only calls those;
    `code(settings)` may give the call and the script's statements instead. The script ends by printing each fact's
    `code`, or where there are none the message of the variable named `result`. `code_note(settings)` says what the
    code needs in order to run. `adjust(controls, name)` may change other controls when the named one has changed.

    With an `outcome` every slider has a curve, and answers are remembered and worked out ahead. `outcomes` gives a
    control another, or None. If more than the settings decides an answer, as a file's content does, `version(settings)`
    must change with it. `formula(answer, settings)` gives HTML with LaTeX between $$. `plays` has a button's label
    for each function `(answer, number)` that gives a day to play.
    """

    name: str
    title: str
    story: str
    solve: Callable[..., Answer]
    describe: Callable[[Answer], Reading]
    draw: Callable[[Figure, Answer, Answer | None], None]
    steps: Sequence[Callable[..., object]] = ()
    code: Callable[[Settings], tuple[str, str]] | None = None
    code_note: Callable[[Settings], str] = lambda settings: ""
    result: str = "result"
    adjust: Callable[[Mapping[str, Control], str], None] = lambda controls, name: None
    outcome: Outcome | None = None
    outcomes: Mapping[str, Outcome | None] = field(default_factory=dict)
    version: Callable[[Settings], Hashable] = lambda settings: None
    formula: Callable[[Answer, Settings], str] | None = None
    plays: Mapping[str, Callable[[Answer, int], PlayedDay]] = field(default_factory=dict)


class Solved(NamedTuple):
    reading: Reading
    answer: Answer = None
    error: Exception | None = None


def failed(error: Exception) -> Solved:
    """A failure is shown like any other answer."""
    trouble = f"dsopt failed with {type(error).__name__}: {error}. Run the Python call below to see where."
    return Solved(Reading(trouble=str(error) if isinstance(error, InputError) else trouble), error=error)


class Answers:
    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._memory: Memory[Solved] = Memory(_MOST_ANSWERS if subject.outcome else 0)
        self.forget = self._memory.forget

    def known(self, settings: Settings) -> Solved | None:
        return self._memory.recall(self._key(settings))

    def work_out(self, settings: Settings, cancel: threading.Event) -> Solved | None:
        """None once `cancel` is set: the solve then winds up early, and its answer is not to be kept."""
        key = self._key(settings)
        known = self._memory.recall(key)
        if known and not known.error:
            return known
        # Readings repeat dsopt's warnings. From a worker they would be printed under some other cell.
        warnings.filterwarnings("ignore", category=UserWarning, module=r"dsopt\.widgets\.")
        token = CANCEL.set(cancel)
        try:
            answer = None if cancel.is_set() else self._subject.solve(**settings)
            solved = None if cancel.is_set() else Solved(self._subject.describe(answer), answer)
        except KeyboardInterrupt:  # A planner's loop ends so when its solve is cancelled.
            if not cancel.is_set():
                raise
            solved = None
        except Exception as error:
            solved = failed(error)
        finally:
            CANCEL.reset(token)
        return None if solved is None or cancel.is_set() else self._memory.keep(key, solved)

    def _key(self, settings: Settings) -> Hashable:
        values = (tuple(value) if isinstance(value, list) else value for value in settings.values())
        return self._subject.version(settings), *values
