"""Durations from starts and ends."""

import datetime

import pandas as pd
import pytest

from dsopt import DataWarning, InputError, read_durations
from dsopt.tables import Column, FileOptions, Kind, Layout, read_columns, stamps
from dsopt.tables.clock import window_of
from tests.history.files import delimited, minutes_of, workbook

pytestmark = pytest.mark.filterwarnings("error::dsopt.DataWarning")


def read(*pairs, **arguments):
    return minutes_of(delimited([["in", "out"], *pairs]), start="in", end="out", **arguments)


@pytest.mark.parametrize(
    "pair",
    [
        ("8:30", "09:15"),
        ("08:30:10", "09:15:10.000"),
        ("8h30", "9h15"),
        ("11:30 AM", "12:15 PM"),
        ("12:15 p.m.", "1pm"),
        ("23:30", "00:15"),
        ("23:15", "24:00"),
        ("11:30 PM", "12:15 AM"),
        ("2024-01-31 23:30", "2024-02-01T00:15:00"),
        ("2024/01/31 23:15", "2024/02/01"),
        ("20240131 23:30", "20240201 00:15"),
        ("2024-01-31 23:30", "00:15"),
        ("31/01/2024 23:30", "01/02/2024 00:15"),
        ("31.01.24 23.30", "01.02.24 00.15"),
        ("31.01.2024 23:15", "01.02.2024"),
        ("1/31/2024 11:30 PM", "2/1/2024 12:15 AM"),
        ("01/02/2024 08:30", "01/02/2024 09:15"),
        ("31-Jan-2024 23:30", "Thursday, February 1st, 2024 at 12:15 am"),
        ("2024-03-31T01:30:00+01:00", "2024-03-31T03:15:00+02:00"),
        ("2024-03-31T01:30:00Z", "2024-03-30 21:15 -0500"),
        ("30/12/1899 23:30", "30/12/1899 00:15"),
        ("202401312330", "202402010015"),
        ("20240131233010.5", "20240201001510.5"),
        ("20240331013000+0100", "20240331T031500+0200"),
        ("31JAN2024:23:30:00", "01FEB2024:00:15:00"),
        ("1/31/2024 2330", "2/1/2024 0015"),
        ("2024-03-10 01:30 EST", "2024-03-10 03:15 EDT"),
        ("2024-03-31 00:30 Europe/London", "2024-03-31 02:15 Europe/London"),
        ("2024-10-27 02:30 Europe/Berlin", "2024-10-27 02:15 Europe/Berlin"),
        ("2024-06-03 08:00 America/New_York", "2024-06-03T12:45Z"),
        ("2024-06-03T08:00+02:00[Europe/Paris]", "2024-06-03T06:45Z"),
        ("2024-06-03 08:00 IST", "2024-06-03 08:45 IST"),
    ],
    ids=" to ".join,
)
def test_forms_of_45_minutes(pair):
    assert read(pair) == [45]
    # Many cells of one shape are read another way.
    assert stamps.read_stamps(pair * 150)[-2:] == pytest.approx(stamps.read_stamps(pair), nan_ok=True)


def test_one_telling_date_settles_the_order_for_all():
    night = ("01/02/2024 23:30", "02/02/2024 00:15")
    assert read(night, ("13/02/2024 8:00", "13/02/2024 8:30")) == [45, 30]
    assert read(night, dayfirst=True) == [45]


def test_an_order_that_alone_gives_one_night_is_taken_with_a_warning():
    with pytest.warns(DataWarning, match="dayfirst=False"):
        assert read(("02/01/2024 23:30", "02/02/2024 00:15")) == [45]


def test_an_open_or_contradictory_order_is_asked_for():
    with pytest.raises(InputError, match=r"line 2.*Pass dayfirst="):
        read(("01/02/2024 08:00", "03/02/2024 09:00"))
    with pytest.raises(InputError, match=r"two orders.*line 2.*line 3"):
        read(("13/02/2024 8:00", "13/02/2024 9:00"), ("02/14/2024 8:00", "02/14/2024 9:00"))
    with pytest.raises(InputError, match=r"day first. Pass dayfirst=True"):
        read(("13/02/2024 8:00", "13/02/2024 9:00"), dayfirst=False)


@pytest.mark.parametrize(
    ("pair", "reason"),
    [
        (("10:30", "10:20"), "negative"),
        (("12:50", "1:05"), "negative"),
        (("2024-01-02 23:30", "2024-01-02 00:15"), "negative"),
        (("10:30", "10:30"), "zero"),
        (("10:30", ""), "missing end"),
        (("25:30", "26:00"), "unreadable"),
        (("2024-02-30 10:30", "2024-02-30 11:00"), "unreadable"),
        (("13:00 PM", "2:00 PM"), "unreadable"),
    ],
)
def test_a_slip_is_dropped_and_not_taken_for_a_night(pair, reason):
    with pytest.warns(DataWarning, match=f"line 2 .{reason}"):
        assert read(pair, ("8:00", "8:10")) == [10]


def test_numbers_as_starts_and_ends():
    assert read(("0", "45"), ("480", "500.5")) == [45, 20.5]
    assert read(("0", "1.5"), ("5", "12.5")) == [1.5, 7.5]
    assert read(("10000", "10030")) == [30]
    assert read(("1700000000", "1700002700"), unit="s") == [45]
    assert read(("8.25", "9.00"), unit="h") == [45]
    for pair in (("0830", "0915"), ("8.30", "9.15"), ("2330", "0015")):
        with pytest.warns(DataWarning, match="on the clock"):
            assert read(pair) == [45]
    for pair in (("45322.979167", "45323.010417"), ("0.979167", "0.010417")):
        with pytest.warns(DataWarning, match="unit='d'"):
            assert read(pair) == [45]


def test_a_workbooks_and_a_frames_own_times():
    night = datetime.datetime(2024, 1, 31, 23, 15), datetime.datetime(2024, 2, 1)
    rows = [["start", "end"], night, [datetime.time(23, 30), datetime.time(0, 15)]]
    assert read_durations(workbook(data=rows)).table["minutes"].tolist() == [45, 45]
    start = pd.Series(pd.to_datetime(["2024-03-31 01:30", None])).dt.tz_localize("Europe/Paris")
    frame = pd.DataFrame({"id": ["a", "b"], "start": start, "end": start + pd.Timedelta(minutes=45)})
    with pytest.warns(DataWarning, match="missing start"):
        assert read_durations(frame).table["minutes"].tolist() == [45]


@pytest.mark.parametrize(
    "pair", [("080500", "085000"), (80500, 85000), (8.3, 9.15), ("9,45", "10,3"), (23.3, 0.15)]
)
def test_clock_times_that_were_stored_as_numbers(pair):
    with pytest.warns(DataWarning, match="on the clock.*clock='h:mm'"):
        assert read(pair) == [45]
    assert read(pair, clock="h:mm") == [45]


def test_a_given_unit_wins_over_the_look_of_a_clock():
    with pytest.warns(DataWarning, match="read as minutes, but they all look like"):
        assert read((7.5, 9), (10, 12.5), unit="min") == [1.5, 2.5]
    assert read((8.5, 9), unit="h") == [30]


def test_dates_in_columns_of_their_own():
    text = "Start date,Start time,End date,End time\n30/01/2024,08:00,31/01/2024,09:00\n"
    assert minutes_of(text) == minutes_of(text, start="Start time", end="End time") == [1500]
    assert minutes_of("a,b,c,d\n45321,8:00,45322,9:00\n", start=["a", "b"], end=["c", "d"]) == [1500]
    assert minutes_of("Start date,End date\n2024-01-30 08:00,2024-01-30 08:20\n") == [20]


def test_a_timezone_mends_a_night_when_the_clocks_change():
    text, columns = "day,in,out\n2024-03-30,23:30,03:30\n", {"start": ["day", "in"], "end": ["day", "out"]}
    assert minutes_of(text, **columns) == [240]
    assert minutes_of(text, **columns, timezone="europe/berlin") == [180]
    with pytest.raises(InputError, match=r"no dates.*start= and end="):
        read(("8:00", "9:00"), timezone="UTC")
    with pytest.raises(InputError, match="Did you mean 'Europe/Berlin'"):
        read(("8:00", "9:00"), timezone="Europe/Berlinn")


@pytest.mark.parametrize(
    ("typed", "ends"),
    [
        ("1-3pm", (13, 15)),
        ("9-11am", (9, 11)),
        ("11-1 PM", (11, 13)),
        ("12:30-2pm", (12.5, 14)),
        ("8-17", (8, 17)),
    ],
)
def test_a_range_shares_its_pm(typed, ends):
    assert [minute / 60 for minute in window_of(typed)] == list(ends)


def test_a_column_of_dates():
    def dates(*cells, **order):
        layout = Layout("days", "the days", (Column("day", Kind.DATE, "day"),))
        reading = read_columns(pd.DataFrame({"id": "a", "day": cells}), layout, options=FileOptions(**order))
        return reading["day"].astype(str).tolist()

    assert dates("13/02/2024", "1/2/24 8:30", 45322, "soon") == [
        "2024-02-13",
        "2024-02-01",
        "2024-01-31",
        "NaT",
    ]
    assert dates("1/2/2024", dayfirst=False) == ["2024-01-02"]
    with pytest.raises(InputError, match="Pass dayfirst="):
        dates("1/2/2024")
