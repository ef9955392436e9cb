"""Users' files and users' text in the explorer for their own day."""

import base64
import datetime
import io
import re
import warnings

import ipywidgets
import pandas as pd
import pytest

import dsopt
from dsopt import widgets
from dsopt.batch import sample_path
from dsopt.export import write_xlsx
from dsopt.widgets.your_day.form import jobs_of, jobs_text
from tests.widgets.support import MARKUP, html_of, odd_history

SMALL = {"jobs": 3, "horizon": 60}


def find(widget, kind, description):
    if isinstance(widget, kind) and widget.description == description:
        return widget
    return next(
        filter(None, (find(child, kind, description) for child in getattr(widget, "children", ()))), None
    )


def upload(explorer, name, content):
    file = {"name": name, "type": "", "size": len(content), "content": memoryview(content)}
    when = {"last_modified": datetime.datetime.now(datetime.UTC)}
    find(explorer, ipywidgets.FileUpload, "Upload a history").value = [file | when]
    assert explorer.wait(120)


def offered(explorer):
    return [value for _, value in find(explorer, ipywidgets.Dropdown, "Duration").options if value]


def downloaded(explorer, name):
    return base64.b64decode(re.search(f'download="{name}" href="[^,]*,([^"]*)"', html_of(explorer))[1])


def test_an_upload_is_planned_as_plan_day_would_and_its_text_stays_text(tmp_path, monkeypatch):
    explorer = widgets.explore_your_day(**SMALL)
    name = "<i>it's\".csv"
    with warnings.catch_warnings(record=True) as leaked:
        upload(explorer, name, odd_history())
        assert offered(explorer) == ["kind", "<b>took</b> $x$"]
        assert "“Duration”" in explorer.message
        explorer.update(duration="<b>took</b> $x$", group="kind", jobs=MARKUP)
    assert leaked == []
    assert "Dropped 1 of 121 rows" in explorer.message
    assert "Rows left out: 1 of 1 shown" in html_of(explorer)
    assert not re.search("<i>|<u>|<marquee>|<b>took", html_of(explorer))

    with pytest.warns(dsopt.DataWarning):
        history = dsopt.read_durations(io.BytesIO(odd_history()), duration="<b>took</b> $x$", group="kind")
        expected = dsopt.plan_day(history, MARKUP, 60, overtime_cost=20, step=1).timetable()
    assert pd.read_excel(io.BytesIO(downloaded(explorer, "timetable.xlsx"))).equals(expected)
    assert list(pd.read_csv(io.BytesIO(downloaded(explorer, "timetable.csv")))["Group"]) == [
        *MARKUP[:2],
        "'=1+1",
    ]

    assert f"file = {name!r}" in explorer.script
    monkeypatch.chdir(tmp_path)
    upload(explorer, "week.csv", odd_history())
    assert list(tmp_path.iterdir()) == []
    assert f"put week.csv in the folder {tmp_path}" in html_of(explorer)
    (tmp_path / "week.csv").write_bytes(odd_history())
    names = {}
    with pytest.warns(dsopt.DataWarning):
        exec(explorer.script, names)
    assert names["timetable"].equals(expected)


def test_a_workbook_asks_for_its_sheet_and_the_next_file_forgets_it(tmp_path):
    rows = {"Jan": pd.DataFrame({"Seconds": range(600, 660)}), "Feb": pd.DataFrame({"Took": range(600, 700)})}
    explorer = widgets.explore_your_day(write_xlsx(rows, tmp_path / "book.xlsx"), unit="s", **SMALL)
    assert "“Sheet”" in explorer.message
    explorer.update(sheet="Feb", duration="took")
    assert "Took" in offered(explorer)
    assert explorer.facts["durations"] == 100
    upload(explorer, "plain.csv", b"minutes\n" + b"12\n15\n" * 25)
    assert explorer.facts["durations"] == 50
    assert [explorer.settings[name] for name in ("sheet", "duration", "unit")] == [None, None, "min"]


def test_a_file_that_changes_on_disk_is_read_again(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("minutes\n" + "12\n15\n" * 25)
    explorer = widgets.explore_your_day(path, **SMALL)
    path.write_text("minutes\n" + "12\n15\n" * 30)
    explorer.update(horizon=65)
    assert explorer.facts["durations"] == 60


@pytest.mark.parametrize(
    ("content", "said"),
    [(b"", "empty"), (b"PK\x03\x04cut short", "XLSX"), (b"duration\n1:30\n2:10\n", "“A length of 1:30 is”")],
)
def test_what_is_wrong_with_a_file_is_said_in_the_widget(content, said, tmp_path):
    explorer = widgets.explore_your_day(tmp_path / "missing.csv")
    assert "does not exist" in explorer.message
    upload(explorer, "file.csv", content)
    assert said in explorer.message
    assert "dsopt failed" not in explorer.message


@pytest.mark.parametrize(
    ("label", "text", "said"),
    [
        ("People to book", "0", "“People to book” is 0"),
        ("People to book", "", "“People to book” is empty"),
        ("People to book", "nwe", "'new'"),
        ("First appointment", "noonish", "“First appointment” is"),
    ],
)
def test_what_is_typed_wrongly_is_said_in_the_widget(label, text, said):
    explorer = widgets.explore_your_day(jobs=1, horizon=30)
    find(explorer, ipywidgets.Text, label).value = text
    assert explorer.wait(120)
    assert said in explorer.message


def test_the_sample_is_not_forgiven_a_failing_first_view():
    with pytest.raises(dsopt.InputError, match="no such column"):
        widgets.explore_your_day(group="vist")


@pytest.mark.parametrize("jobs", [7, ["7"], ["7", "8"], ["hip, left", 'the "long" one', None], [None]])
def test_a_list_of_jobs_survives_its_text_box(jobs):
    assert jobs_of(jobs_text("jobs", jobs)) == jobs


def test_a_file_in_seconds_is_flagged_above_the_picture_in_the_controls_own_words():
    explorer = widgets.explore_your_day(**SMALL)
    upload(explorer, "log.csv", b"Took\n" + b"".join(b"%d\n" % x for x in range(600, 1000, 3)))
    alert = explorer._view.solved.reading.alert
    assert alert.startswith("Read 134 durations from 'Took'")
    assert "Seconds taken as" in alert
    assert "Under “Plain numbers are”, choose “seconds”" in alert
    assert not re.search(r"\w=|_cost", explorer.message)
    explorer.update(unit="s")
    assert explorer.facts["wait"] < 5


def test_a_list_of_people_absences_and_breaks_reach_the_plan():
    day = {"jobs": sample_path("clinic_tomorrow.csv"), "horizon": 240, "show": 0.9, "breaks": ["9:30-9:45"]}
    explorer = widgets.explore_your_day(
        **day, order="best", person="patient", features=["age"], lateness=[-5, 5]
    )
    assert "predicted from: age" in html_of(explorer)
    assert "P902" in html_of(explorer)
    explorer.update(breaks=["9:30-9:45", "9:40-10:00"])
    assert explorer.message.startswith("Two breaks overlap")


def test_breaks_are_typed_as_in_the_app():
    explorer = widgets.explore_your_day(jobs=3, horizon=180)
    find(explorer, ipywidgets.Text, "Breaks").value = "10.00-10.15"
    assert explorer.wait(120)
    assert explorer.settings["breaks"] == ["10:00-10:15"]
