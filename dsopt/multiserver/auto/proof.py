"""The exact parts of `auto` alone, for a caller that has a plan of its own and only wants it beaten or proven."""

from dsopt.multiserver.auto.exact import ExactSearch
from dsopt.multiserver.auto.large.columns import Columns, worth_pricing
from dsopt.multiserver.auto.large.relaxation import hours_bound
from dsopt.multiserver.auto.patterns import within_reach
from dsopt.multiserver.record import Record
from dsopt.multiserver.scaled_day import fits_alone


def prove(record: Record) -> None:
    """Look for a plan below `record.cost`, which the caller may have set, and raise the bound."""
    day = record.day
    limits = record.limits
    if not fits_alone(day).any(axis=0).all():
        record.prove(float("inf"))
        return
    record.prove(hours_bound(day, limits.phase(limits.remaining / 10)))
    if not record.settled and worth_pricing(day, limits):
        columns = Columns(record, limits.phase(limits.remaining / (2 if within_reach(day) else 1)))
        columns.converge()
        columns.prove()
    if not record.settled and within_reach(day):
        for _ in ExactSearch(record, limits).steps():
            if record.settled or limits.stopped:
                break
