"""The rivals that a sensible person would use: slots of one length, and a length for each kind of visit.

Their lengths are tuned on the same days, at the same prices and under the same cap as our own times. Where the order
may be changed, they take the better of two orders that do not hang on how the list was typed.
"""

import numpy as np

from dsopt.appointments.clinic.grid import on_the_clock, working_time
from dsopt.appointments.clinic.order import by_rank
from dsopt.appointments.clinic.timing import Timing
from dsopt.arguments import Floats, Ints
from dsopt.history.pools import ANY
from dsopt.planning.day.candidates import Fitted
from dsopt.planning.day.request import Request, Timetable
from dsopt.planning.evidence import Rule
from dsopt.solvers.limits import Limits

TUNED = "tuned_slots"
BY_KIND = "slots_by_kind"
AS_LISTED = "in the list's order"
PREDICTABLE_FIRST = "most predictable first"
_EITHER_ORDER = f"{PREDICTABLE_FIRST} or short and long in turn, whichever costs less"
# All slots together are tried at these shares of the working time, and then refined by these factors in turn.
_SPANS = np.linspace(0.2, 1.3, 23)
_FACTORS = (1.2, 1.08, 1.03, 1.01)
_MOST_ROUNDS = 10


def slot_rules(request: Request) -> list[Rule]:
    order = _EITHER_ORDER if request.reorder else AS_LISTED
    tuning = "the least cost on days drawn from the rows that our plan was fitted to"
    rules = [Rule(TUNED, "Equal slots of the best length", order, f"The length with {tuning}.")]
    if (request.jobs != ANY).any():
        rules.append(Rule(BY_KIND, "Slots by kind of visit", order, f"The lengths with {tuning}."))
    return rules


def tuned_slots(fitted: Fitted, request: Request) -> dict[str, Timetable]:
    """A timetable for each of `slot_rules`."""
    limits = Limits(seed=request.seed, progress=False)
    orders = (
        [fitted.predictable_first, _short_and_long_in_turn(fitted)] if request.reorder else [request.order]
    )
    timing = fitted.timing(limits, fitted.margin(request.clinic.risk, orders[0], limits))
    kinds = {TUNED: np.zeros_like(request.jobs), BY_KIND: np.unique(request.jobs, return_inverse=True)[1]}
    return {
        rule.name: min(
            (_best_lengths(timing, order, kinds[rule.name]) for order in orders),
            key=lambda timetable: timing.score(*timetable),
        )
        for rule in slot_rules(request)
    }


def _short_and_long_in_turn(fitted: Fitted) -> Ints:
    """Each long visit follows a short one, and the longest comes last. Equal slots then fall behind least."""
    by_length = np.argsort(fitted.mean, kind="stable")
    short, long = np.array_split(by_length, 2)
    ranks = np.empty(len(by_length))
    ranks[short] = 2 * np.arange(len(short))[::-1]
    ranks[long] = 2 * (np.arange(len(long)) + len(short) - len(long)) + 1
    return by_rank(fitted.clinic, ranks)


def _best_lengths(timing: Timing, order: Ints, kinds: Ints) -> Timetable:
    """From lengths in proportion to each kind's mean work, a search that changes one kind's length at a time."""
    clinic = timing.clinic
    on_a_grid = clinic.step is not None or clinic.has_windows or len(clinic.breaks)

    def times(lengths: Floats) -> Floats:
        slots = lengths[kinds[order]]
        arrivals = on_the_clock(clinic, np.cumsum(slots) - slots).clip(max=clinic.horizon)
        return timing.grid.times[timing.grid.snap(order, arrivals)] if on_a_grid else arrivals

    def score(lengths: Floats) -> tuple[float, float]:
        return timing.score(order, times(lengths))

    work = np.bincount(kinds, timing.mean_work) / np.bincount(kinds) + 1e-9 * clinic.horizon
    filling = work * working_time(clinic) / work[kinds].sum()
    best = min((span * filling for span in _SPANS), key=score)
    least = score(best)
    for factor in _FACTORS:
        for _ in range(_MOST_ROUNDS):
            before = least
            for kind in range(len(best)):
                for change in (factor, 1 / factor):
                    trial = np.where(np.arange(len(best)) == kind, best * change, best)
                    if (found := score(trial)) < least:
                        best = trial
                        least = found
            if least == before:
                break
    return Timetable(order, times(best))
