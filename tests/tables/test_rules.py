"""The rules that hold for every table: nothing passes in silence, labels are whole, and dates are as meant."""

import datetime
import inspect
import io

import numpy as np
import pandas as pd
import pytest
import xlwt
from openpyxl.styles import Font

import dsopt
from dsopt import DataWarning, InputError, read_attendance, read_cases, read_durations, read_requests
from dsopt.tables import (
    FILE_OPTIONS,
    Column,
    Keys,
    Kind,
    Layout,
    in_order_of,
    peek,
    propose,
    read_cell,
    read_columns,
)
from dsopt.tables.clock import since_opening
from tests.history.files import old_workbook, workbook

pytestmark = pytest.mark.filterwarnings("error::dsopt.DataWarning")

LIST = Layout(
    "list",
    "the list",
    (
        Column("name", Kind.TEXT, "name", required=True, filled=True),
        Column("who", Kind.LABEL, "who"),
        Column("made", Kind.DATE, "made"),
        Column("due", Kind.DATE, "due"),
        Column("minutes", Kind.DURATION, "(minutes|length).*"),
    ),
)


def text(*lines):
    return io.StringIO("\n".join(lines) + "\n")


def read(source, **choices):
    return read_columns(dsopt.read_table(source, **choices), LIST)


def said(reading):
    return {doubt.code: doubt.lines for doubt in reading.doubts}


def days(reading, name):
    return reading[name].astype(str).tolist()


@pytest.mark.parametrize("reader", [read_durations, read_cases, read_requests, read_attendance])
def test_every_reader_takes_every_file_option(reader):
    assert set(FILE_OPTIONS) <= set(inspect.signature(reader).parameters)


def test_a_remedy_works_on_the_call_that_it_names():
    rows = ("name,Status,Capacity", "A,ok,1", "B,Cancelled,0")
    reading = read(text(*rows))
    assert said(reading) == {"unused_limit": (), "cancelled_rows": (3,)}
    finding = reading.doubts[1]
    (remedy,) = finding.remedies
    assert (finding.table, finding.call) == ("list", "dsopt.read_table")
    mended = read(text(*rows), **{remedy.argument: remedy.values[0]})
    assert mended["name"].tolist() == ["A"] and "cancelled_rows" not in said(mended)
    with pytest.raises(InputError, match=r"no file option.*Did you mean 'sheet'"):
        read(text(*rows), shet="May")


def test_a_history_and_requests_are_checked_for_cancelled_rows_too():
    with pytest.warns(DataWarning, match="'cancelled'.*line 3"):
        read_durations(text("minutes,status", "10,seen", "12,cancelled"))
    with pytest.warns(DataWarning) as caught:
        read_requests(text("made,due,minutes,status", "2025-05-05,2025-05-19,20,cancelled"))
    assert "cancelled_rows" in [warning.message.finding.code for warning in caught]


def test_struck_out_rows_and_lost_cells_in_xlsx():
    def dress(book):
        book["data"]["A3"].font = Font(strike=True)

    rows = [["name", "due"], ["A", "=DATE(2025,5,5)"], ["B", "2025-05-06"], ["C", "#REF!"], ["=A2", "=B2"]]
    assert said(read(workbook(dress, data=rows[:4]))) == {"struck_rows": (3,), "error_cells": (2, 4)}
    assert any(5 in doubt.lines for doubt in read(workbook(data=rows)).doubts)
    assert said(read(text("name,due", "A,#REF!", "B,"))) == {"error_cells": (2,)}


def test_struck_out_hidden_and_lost_cells_in_xls():
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("data")
    for line, name in enumerate(["name", "A", "B", "C"]):
        sheet.write(line, 0, name, xlwt.easyxf("font: struck_out on" if name == "A" else ""))
    sheet.write(0, 1, "due")
    sheet.row(2).hidden = True
    sheet.row(3).set_cell_error(1, "#REF!")
    book.save(content)
    reading = read(io.BytesIO(content.getvalue()))
    assert said(reading) == {"struck_rows": (2,), "hidden_rows": (3,), "error_cells": (4,)}


def test_a_stray_quote_that_swallows_rows_is_pointed_out():
    assert said(read(text("name,who,x", "A,a,", 'B,b,"', "C,c,", 'D,d,"'))) == {"swallowed_rows": (3,)}
    assert said(read(text("name,who,x", 'A,a,"two', 'lines"', "B,b,"))) == {}


def test_only_case_and_spacing_do_not_count_in_a_label():
    labels = ["सुनील", "सोनल", "1.1", "11", "ASA+", "ASA-", "Dr Lee", "dr  LEE"]
    reading = read(pd.DataFrame({"name": list("abcdefgh"), "who": labels}))
    assert reading["who"].tolist() == [*labels[:-1], "Dr Lee"] and not reading.doubts
    assert "near_twins" in said(read(text("name,who", "a,Dr Lee", "b,Dr. Lee")))


@pytest.mark.parametrize(("other", "expected"), [("RT", "NA"), ("Smith", None)])
def test_na_is_a_name_among_initials_and_is_never_silent(other, expected):
    reading = read(text("name,who", "a,NA", f"b,{other}"))
    assert reading["who"][0] == expected and said(reading) == {"name_or_nothing": (2,)}


def test_keys_and_series_are_matched_by_label():
    keys = Keys(["Room 1", "Room 2", "Room 12", "CT/MR"])
    assert keys.find_all("1 2 or ct/mr; 7") == ([0, 1, 3], ["7"])
    assert in_order_of(["a", "b"], "cost", pd.Series({"B": 2, "A": 1})) == [1, 2]
    with pytest.raises(InputError, match="no entry for 'c'"):
        in_order_of(["a", "c"], "cost", pd.Series({"B": 2, "A": 1}))


def test_people_are_found_by_a_stored_number_or_reported():
    past = pd.DataFrame({"minutes": [10, 30, 11, 31] * 5, "id": ["003", "012"] * 10})
    history = read_durations(past, person="id")
    by_text, by_number = (history.mean_variance(pd.DataFrame({"id": x})) for x in (["003", "012"], [3, 12]))
    assert by_number.mean.tolist() == by_text.mean.tolist()
    with pytest.warns(DataWarning, match="Nobody under 'id' was found"):
        history.mean_variance(pd.DataFrame({"id": ["P3", "P12"]}))


def test_dates_are_read_as_they_were_meant():
    year_first = read(text("name,made,due", "a,25/06/02,25/06/09", "b,25/06/03,25/06/12"))
    assert days(year_first, "made") == ["2025-06-02", "2025-06-03"] and "year_first" in said(year_first)
    usual = read(text("name,made", "a,25/06/23", "b,02/01/25"))
    assert days(usual, "made") == ["2023-06-25", "2025-01-02"] and not usual.doubts
    thai = read(text("name,made", "a,14/05/2568"))
    assert days(thai, "made") == ["2025-05-14"] and "buddhist_year" in said(thai)
    slip = read(text("name,made", "a,2025-05-14", "b,2025-05-15", "c,2525-05-16"))
    assert list(slip.faults) == [4]
    rows = [["name", "made", "due"], ["a", datetime.date(2025, 3, 6), "17/06/2025"]]
    swapped = read(workbook(data=[*rows, ["b", datetime.date(2025, 10, 6), "24/06/2025"]]))
    assert days(swapped, "made") == ["2025-06-03", "2025-06-10"] and said(swapped) == {
        "swapped_dates": (2, 3)
    }


def test_an_afternoon_without_pm():
    minutes, moved = since_opening(np.array([90.0, 450, 540]), 480, 720)
    assert minutes.tolist() == [330, -30, 60] and moved.tolist() == [True, False, False]


def test_hours_are_not_read_as_minutes_in_silence():
    assert read(text("name,Length (hours)", "a,1.5"))["minutes"].tolist() == [90]
    assert "unit" in said(read(text("name,Length", "a,1.5")))
    assert read(text("name,Length", "a,1.5"), unit="h")["minutes"].tolist() == [90]
    with pytest.warns(DataWarning, match="may be hours.*unit='h'"):
        read_durations(text("duration", "0.42", "0.71"))


@pytest.mark.parametrize(
    "day", ["2025-05-13", "13/05/2025", datetime.date(2025, 5, 13), np.datetime64("2025-05-13")]
)
@pytest.mark.parametrize("form", [None, "%d.%m.%Y %H:%M", "%Y-%m-%d"])
def test_where_compares_dates_as_dates(day, form):
    stamps = pd.Series(pd.to_datetime(["2025-05-13 08:00", "2025-05-13 11:00", "2025-05-14 08:00"]))
    frame = pd.DataFrame({"name": list("abc"), "on": stamps.dt.strftime(form) if form else stamps})
    assert read(frame, where={"on": day})["name"].tolist() == ["a", "b"]


def test_where_compares_numbers_as_numbers():
    frame = pd.DataFrame({"name": list("abc"), "x": [1.5, "1,200", "0110"]})
    kept = [read(frame, where={"x": value})["name"].tolist() for value in ("1.50", 1200, 110)]
    assert kept == [["a"], ["b"], ["c"]]


def test_any_table_may_come_in_several_sheets():
    sheets = {"Mon": [["name", "due"], ["a", "2025-05-05"]], "Tue": [["due", "name"], ["soon", "b"]]}
    reading = read(workbook(**sheets), sheet="*")
    assert reading["name"].tolist() == ["a", "b"] and list(reading.faults) == [12]
    assert any("11 in an open file, sheet Tue" in note for note in reading.notes)


def test_awkward_layouts():
    report = [["Room", "Took", ""], ["a", "", 95], ["b", "", 40], ["Page", 2, ""], ["a", "", 35]]
    with pytest.raises(InputError, match="duration=2"):
        read_durations(old_workbook(report), duration="Took")
    halves = [["Clinic", "Queue", "Doctor"], ["Code", "Time", "Time"], ["A", 31, 12]]
    assert peek(workbook(data=halves)).headings == ["Clinic Code", "Queue Time", "Doctor Time"]
    assert read(text('"name" "who"', '"1" "a" "Dr Lee"'))["who"].tolist() == ["Dr Lee"]
    with pytest.raises(InputError, match="delimiter=' '"):
        read(text("name who", "a b"))
    assert propose(LIST, ["Name", "Ward", "Length (h)"]) == {"name": "Name", "minutes": "Length (h)"}


def test_awkward_cells():
    def dress(book):
        book["data"]["A2"].number_format = "h:mm"

    with pytest.warns(DataWarning, match="line 2 .negative"):
        assert len(read_durations(workbook(dress, data=[["minutes"], [-600 / 1440], [20]]))) == 1
    with pytest.warns(DataWarning, match="'12:7' was read as '12:07'"):
        assert read_durations(text("start,end", "11:50,12:7")).table["minutes"].tolist() == [17]


def test_parquet_keeps_long_numbers_and_far_dates():
    pyarrow = pytest.importorskip("pyarrow")
    parquet = pytest.importorskip("pyarrow.parquet")
    people = [10**16 + 1, 10**16 + 2, 10**16 + 3, None]
    never = pyarrow.array([253402300799] * 4, pyarrow.timestamp("s", "Europe/Berlin"))
    file = io.BytesIO()
    parquet.write_table(pyarrow.table({"minutes": [5, 6, 7, 8], "person": people, "until": never}), file)
    history = read_durations(io.BytesIO(file.getvalue()), person="person")
    assert history.table["person"].tolist()[:3] == list(map(str, people[:3]))


def test_requests_may_all_take_one_length():
    rows = ("made,due", "2025-05-05,2025-05-19")
    with pytest.raises(InputError, match="visit_minutes="):
        read_requests(text(*rows))
    assert read_requests(text(*rows), visit_minutes=15).table["minutes"].tolist() == [15]


def test_attendance_says_which_statuses_mean_came():
    rows = ("result", "da", "weg", "verlegt")
    with pytest.warns(DataWarning, match="'da', 'verlegt'.*came="):
        read_attendance(text(*rows), status="result", absent="weg")
    came = read_attendance(text(*rows), status="result", absent="weg", came="da").table["came"]
    np.testing.assert_equal(came.tolist(), [1, 0, np.nan])
    with pytest.warns(DataWarning, match="marks only absences"):
        ticks = read_attendance(text("id,DNA", "a,", "b,x", "c,"), status="DNA", absent="x")
    assert ticks.table["came"].tolist() == [1, 0, 1]


def test_lateness_counts_dates_and_zones():
    def late(*row):
        return read_attendance(text("booked,arrived", ",".join(row))).lateness().tolist()

    assert late("2024-05-06T09:00+01:00", "2024-05-06T08:06Z") == [6]
    assert late("03/04/2024 09:00", "03/04/2024 08:57") == [-3]
    with pytest.raises(InputError, match=r"days from the arrival.*booked="):
        late("2024-04-02 10:15", "2024-05-06 09:03")


def test_large_numbers_have_thousands_and_a_row_of_units_is_no_heading():
    layout = Layout("rooms", "the rooms", (Column("cost", Kind.NUMBER, "cost", large=True),))
    assert read_columns(text("room,cost", 'A,"3,000"', 'B,"2,500"'), layout)["cost"].tolist() == [3000, 2500]
    assert peek(text("kind,took,age", "-,min,-", "a,5,40")).headings == ["kind", "took", "age"]


def test_a_typed_value_gets_the_same_checks_and_no_remedy_that_its_call_lacks():
    with pytest.warns(DataWarning, match="Buddhist"):
        assert str(read_cell("14/05/2568", Column("day", Kind.DATE))) == "2025-05-14"
    with pytest.raises(InputError, match=r"settle which\. Write dates like"):
        read_cell("03/04/2025", Column("day", Kind.DATE))
