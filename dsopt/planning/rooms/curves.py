"""What one more room buys on one day, on days newly drawn from the whole history."""

import numpy as np
import pandas as pd

from dsopt.multiserver.lists.choose import Chooser
from dsopt.multiserver.lists.play import capped, least_overtime, play
from dsopt.multiserver.lists.slack import least_slack
from dsopt.multiserver.lists.theatre import Sequences, Theatre, cost_of
from dsopt.multiserver.scaled_day import Timetable
from dsopt.planning.rooms.record import LEAST_OVERTIME, TITLES, RoomRecord, timetable_of
from dsopt.planning.rooms.scoring import ANY_OVER, OVERTIME, ROOMS, USED, means_of


def rooms_against_risk(chooser: Chooser, middle: Sequences, fresh: Theatre, plan: RoomRecord) -> pd.DataFrame:
    """The safest lists with a few rooms more and fewer than `middle`."""
    rows = []
    for count, sequences in chooser.around(middle).items():
        played = play(fresh, sequences, fresh.earliest)
        verdict = "within the cap" if capped(fresh, played.failed) <= plan.risk else "over the cap"
        rows.append(
            {
                "Rooms": count,
                "Cost": cost_of(fresh, sequences),
                "Any room runs over": played.over.any(axis=1).mean(),
                "Riskiest room runs over": played.over.mean(axis=0).max(),
                "A window is missed": played.late.any(axis=1).mean(),
                "Expected overtime (min)": played.overtimes.sum(axis=1).mean(),
                "Verdict": "chosen" if sequences is plan.sequences else verdict,
            }
        )
    frame = pd.DataFrame(rows)
    return frame if np.isfinite(fresh.latest).any() else frame.drop(columns="A window is missed")


def rooms_against_overtime(
    chooser: Chooser, middle: Sequences, fresh: Theatre, plan: RoomRecord
) -> pd.DataFrame:
    """For each number of rooms, the lists with least overtime and the slack rule's, with no room waiting for a booking.

    Then come the plan and the hospital's own, as they are booked.
    """
    rule = chooser.slack_rule()
    ours = chooser.around(chooser.in_same_rooms(middle, overtime=True), overtime=True)
    rows = [_row(LEAST_OVERTIME, fresh, Timetable(lists, fresh.earliest)) for lists in ours.values()]
    for count, start in ours.items():
        # The rule cannot tell two sets of lists apart by their risk, so it gets the better of two tries.
        tries = [lists for lists in (rule.search(start, count=count), rule.search(count=count)) if lists]
        if tries:
            lists = min(tries, key=lambda lists: least_overtime(chooser.check, lists))
            slack = {"Slack (min)": least_slack(chooser.check, lists)}
            rows.append(_row(TITLES["slack"], fresh, Timetable(lists, fresh.earliest)) | slack)
    booked = [one for one in (plan, plan.current) if one is not None and one.sequences is not None]
    rows += [_row(TITLES[one.kind], fresh, timetable_of(one)) for one in booked]
    return pd.DataFrame(rows)


def _row(title: str, fresh: Theatre, timetable: Timetable) -> dict[str, object]:
    means = means_of(fresh, timetable)
    return {
        "Timetable": title,
        "Rooms": round(means[ROOMS.name]),
        "Cost": cost_of(fresh, timetable.sequences),
        "Hours used": means[USED.name],
        "Expected overtime (min)": means[OVERTIME.name],
        "Any room runs over": means[ANY_OVER.name],
        "Slack (min)": np.nan,
    }
