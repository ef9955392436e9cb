"""Filters, several files, joined columns, event logs, features, and the account of what was understood."""

import inspect
import io
import pickle
import re
import shlex
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

from dsopt import DataWarning, InputError, read_durations
from dsopt.batch.parameters import declared_parameters, read_value
from dsopt.history.features import feature_heading
from tests.history.files import minutes_of, read_text, workbook

pytestmark = pytest.mark.filterwarnings("error::dsopt.DataWarning")

VISITS = """Day,Half,Code,State,Who,Age,Minutes
2024-03-04,am,0110,Seen,p1,61,12
2024-03-04,pm,81.50,seen,p2,,18
2024-03-05,am,110,Left,p3,40,junk
2024-03-05,am,0110,Seen,p1,61.5,9
"""
LOG = """Visit,Event,Time,Kind
1,start,2024-03-04 08:00,new
2,start,2024-03-04 08:05,return
2,complete,2024-03-04 08:15,
1,note,2024-03-04 08:16,
1,complete,2024-03-04 08:30,
"""


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"state": "Seen"}, [12, 18, 9]),
        ({"State": ["Seen"], "Half": "am"}, [12, 9]),
        ({"Code": "0110"}, [12, 9]),
        ({"Code": np.array([81.5])}, [18]),
        ({"Age": None}, [18]),
        ({"Day": pd.Timestamp("2024-03-04")}, [12, 18]),
    ],
)
def test_where_keeps_the_rows_that_match_on_every_column(where, kept):
    assert minutes_of(VISITS, where=where) == kept


def test_where_says_what_it_could_not_find():
    with pytest.raises(InputError, match=r"'Sen', which no row has.*Did you mean"):
        read_text(VISITS, where={"State": "Sen"})
    with pytest.warns(DataWarning, match="'Done', which no row has"):
        read_text(VISITS, where={"State": ["Seen", "Done"]})
    for where, message in (
        ("State=Seen", "must map"),
        ({"State": []}, "at least one"),
        ({"x": 1}, "no such column"),
    ):
        with pytest.raises(InputError, match=message):
            read_text(VISITS, where=where)


def test_a_group_or_a_shift_of_two_columns():
    history = read_text(VISITS, where={"State": "Seen"}, group=["Code", "Half"], shift=["Day", "Half"])
    assert history.table["group"].tolist() == ["0110 / am", "81.50 / pm", "0110 / am"]
    assert history.table["shift"].nunique() == 3


def test_booked_times_are_no_shifts_but_sessions_are():
    def shifts(*times):
        rows = [f"2024-03-0{day} {time},5\n" for day in (4, 5) for time in times * 3]
        return read_text("at,minutes\n" + "".join(rows), shift="at").table["shift"].nunique()

    assert (shifts("08:00", "08:30"), shifts("08:00", "13:00")) == (2, 4)


def test_features_are_numbers_or_text_and_a_person_has_dates():
    history = read_text(VISITS, where={"State": "Seen"}, shift="Day", features=["age", "Code"], person="who")
    assert (history.features, history.person) == (("Age", "Code"), "Who")
    assert history.table["Age"].tolist() == pytest.approx([61, np.nan, 61.5], nan_ok=True)
    assert history.table[["Code", "person"]].to_numpy().tolist() == [
        ["0110", "p1"],
        ["81.50", "p2"],
        ["0110", "p1"],
    ]
    assert history.table["when"].dt.day.tolist() == [4, 4, 5]


def test_a_feature_cannot_overwrite_the_durations_or_be_them_unnoticed():
    history = read_text("minutes,took\n15,12\n", duration="took", features="minutes")
    assert history.table[["minutes", *history.features]].to_numpy().tolist() == [[12, 15]]
    assert feature_heading(history.features[0]) == "minutes"
    with pytest.warns(DataWarning, match="not known before"):
        read_text("took\n12\n", duration="took", features=["took"])


def test_several_files_each_in_its_own_form(tmp_path):
    (tmp_path / "may.csv").write_text("Kind;Minutes\nnew;12,5\nnew;\n")
    (tmp_path / "june.xlsx").write_bytes(workbook(log=[["minutes", "kind"], [7, "New"]]).read())
    paths = [tmp_path / "may.csv", tmp_path / "june.xlsx"]
    with pytest.warns(DataWarning) as caught:
        history = read_durations(paths, group="kind")
    assert str(caught[0].message).startswith("In may.csv: Dropped 1")
    assert history.table[["minutes", "group"]].to_numpy().tolist() == [[12.5, "new"], [7, "new"]]
    assert history.dropped.to_numpy().tolist() == [[3, "missing duration", "may.csv"]]
    assert history.source == "may.csv; june.xlsx, sheet log"
    assert len(read_durations(paths, where={"Minutes": 7})) == 1
    with pytest.raises(InputError, match=r"In may\.csv: group is 'x'"):
        read_durations(paths, group="x")
    with pytest.raises(InputError, match="twice"):
        read_durations(paths * 2)


def test_each_of_several_sheets_is_a_shift():
    sheets = {"Mon": [["Minutes"], [5], [6]], "Tue": [["Minutes"], [7]]}
    for sheet in (["Mon", 1], "*"):
        assert read_durations(workbook(**sheets), sheet=sheet).table.groupby("shift").size().tolist() == [
            2,
            1,
        ]
    with pytest.raises(InputError, match="twice"):
        read_durations(workbook(**sheets), sheet=["Mon", 0])


def test_a_file_of_several_days_is_no_shift():
    days = "start,end\n2024-03-04 08:00,08:10\n2024-03-06 08:00,08:10\n"
    assert read_durations([io.StringIO(days), io.StringIO(days)]).table["shift"].isna().all()


def test_a_log_is_paired_by_case_in_any_order():
    assert read_text(LOG, group="Kind").table[["minutes", "group"]].to_numpy().tolist() == [
        [30, "new"],
        [10, "return"],
    ]
    heading, *rows = LOG.splitlines()
    assert minutes_of("\n".join([heading, *rows[::-1]])) == [10, 30]
    with pytest.warns(DataWarning, match="line 3 .missing end"):
        assert minutes_of(LOG, event="Event", start="start", end="note") == [16]


def test_a_log_says_what_it_lacks():
    with pytest.raises(InputError, match=r"'begins', 'complete', 'note'.*Pass start= and end="):
        read_text(LOG.replace("start", "begins"), event="Event")
    with pytest.raises(InputError, match="Pass case="):
        read_text(LOG.replace("Visit", "Nr"))


def test_a_history_says_what_was_understood():
    text = "Kind,State,Took\n<i>a</i>,seen,90\nb,left,60\nb,seen,\nb,seen,30\nTotal,,180\n"
    with pytest.warns(DataWarning):
        history = read_durations(
            io.StringIO(text), duration="took", unit="s", group="kind", where={"State": "seen"}
        )
    understood = pickle.loads(pickle.dumps(history)).understood
    assert understood.columns == {"duration": "Took", "group": "Kind"}
    assert understood.first_rows.to_numpy().tolist() == [[2, "90", 1.5, "<i>a</i>"], [5, "30", 0.5, "b"]]
    assert dict(understood.left_out[["lines", "reason"]].to_numpy()) == {
        "3": "'State' is not as the filter asks",
        "4": "missing duration",
        "6": "a total or a remark",
    }
    for shown in (str(understood), history._repr_html_()):
        assert "Plain numbers are seconds" in shown
        assert "Dropped 1" in shown
    assert "<i>" not in history._repr_html_()


def test_the_manuals_command_lines_reach_the_reader_as_they_are_meant():
    root = Path(__file__).parents[2]
    parameters = declared_parameters(nbformat.read(root / "notebooks" / "plan_your_day.ipynb", 4))
    manual = (root / "docs" / "files.md").read_text(encoding="utf-8").replace("\\\n", "")
    given = {}
    for command in re.findall(r"^dsopt run plan_your_day (.*)", manual, re.MULTILINE):
        words = shlex.split(command)
        given |= {
            name: read_value(parameters[name], text)
            for name, text in zip(words[1::3], words[2::3], strict=True)
        }
    assert given["where"] == {"Outcome": ["Seen", "Treated"]}
    assert given["jobs"] == ["0110", "81.50", "0110"]
    assert given["sheet"] == ["Mon", "Tue", "Wed"]
    assert read_value(parameters["start"], "[Date, In]") == ["Date", "In"]
    assert set(inspect.signature(read_durations).parameters) - {"path"} <= set(parameters)
