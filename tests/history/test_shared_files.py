"""The awkward files in ../shared/files, where that folder is present, give their right results."""

import io
import json
import re
import warnings
from pathlib import Path

import pytest

from dsopt import DataWarning, InputError, plan_rooms, read_cases, read_durations, read_table
from dsopt.tables import peek

FILES = Path(__file__).parents[3] / "shared" / "files"
pytestmark = pytest.mark.skipif(not FILES.exists(), reason="the awkward files are not beside this checkout")
# What a message must say where a file is not simply read rightly, and the arguments that it offers.
REMEDIES = {
    "filtered_rows.xlsx": ("hidden in the sheet.*4 in all.*hidden=False", {"hidden": False}),
    "midnight_placeholder.csv": (
        "lines 8 and 9 start or end at exactly 00:00.*missing=",
        {"missing": "00:00"},
    ),
    "duplicates.csv": ("4 rows repeat.*case='Case ID'", {"case": "Case ID"}),
    "sentinel.csv": ("999 comes twice.*missing=999", {"missing": 999}),
    "dayfrac.csv": ("fractions of a day.*unit='d'", {"unit": "d"}),
    "cut_and_room_times.csv": (
        "guessed.*'Wheels In', 'Wheels Out'",
        {"start": "Wheels In", "end": "Wheels Out"},
    ),
    "stamps_lost_hour.csv": ("mm:ss.0.*no hour or date.*clock='m:ss'", {"clock": "m:ss"}),
    "status_filter.csv": ("", {"where": {"Outcome": "Seen"}}),
}


def outcome(path, arguments):
    """The history, or None, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read_durations(path, **arguments), [str(warning.message) for warning in caught]
        except InputError as error:
            return None, [str(error)]


def test_each_history_is_read_rightly_at_once_or_by_following_its_message():
    cases = json.loads((FILES / "cases.json").read_text(encoding="utf-8"))
    cases = [case for case in cases if case["call"] == "read_durations"]
    assert len(cases) >= 35
    for case in cases:
        name, right = case["file"], case["right"]
        history, said = outcome(FILES / name, case["arguments"])
        if name in REMEDIES:
            pattern, more = REMEDIES[name]
            assert re.search(pattern, " ".join(said)), (name, said)
            history, said = outcome(FILES / name, case["arguments"] | more)
        assert history is not None, (name, said)
        table = history.table
        found = {
            "rows": len(table),
            "mean": round(table["minutes"].mean(), 3),
            "shifts": table["shift"].nunique(),
        }
        groups = table["group"].dropna().unique().tolist()
        found["groups"] = groups if isinstance(right.get("groups"), list) else len(groups)
        assert {key: found[key] for key in found if key in right} == {
            x: right[x] for x in found if x in right
        }, name


def test_the_case_lists_are_read_rightly_or_say_what_is_not_used():
    windows = read_cases(FILES / "cases_pm.csv")
    assert (windows.earliest[:3].tolist(), windows.latest[:3].tolist()) == ([780, 540, 810], [900, 660, 900])
    for name, pattern in [
        ("cancelled", "spans 3 dates.*'Cancelled'.*'B'"),
        ("surgeon", "surgeon='Surgeon'"),
        ("new", "minutes='Booked minutes'"),
    ]:
        with pytest.warns(DataWarning) as caught:
            read_cases(FILES / f"cases_{name}.csv")
        assert re.search(pattern, " ".join(str(warning.message) for warning in caught))


def test_codes_stay_text_and_a_rooms_table_gets_advice_that_can_be_followed():
    history = read_durations(FILES / "codes.csv", group="Code")
    assert set(history.table["group"]) == {"0110", "81.50"}
    theatre = read_durations(Path(__file__).parents[2] / "data" / "theatre.csv", start="start", end="end")
    with pytest.warns(DataWarning, match="read as cp932.*encoding= to dsopt.read_table"):
        plan = plan_rooms(theatre, io.StringIO("Name\nA\nB\n"), FILES / "rooms_cp932.csv", scenarios=100)
    assert peek(read_table(FILES / "rooms_cp932.csv", encoding="cp932")).rows.iloc[0, 0].startswith("手術室")
    assert plan.timetable().iloc[0, 0].startswith("手術室")
