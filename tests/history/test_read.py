"""Columns, dropped and flagged rows, and bad input."""

import io

import numpy as np
import pandas as pd
import pytest

from dsopt import DataWarning, InputError, read_durations
from tests.history.files import minutes_of, read_text

pytestmark = pytest.mark.filterwarnings("error::dsopt.DataWarning")


def test_the_table_has_minutes_groups_and_shifts():
    text = "day,kind,took\n1,new,600\n1,NA,90\n2,,30\n"
    with pytest.warns(DataWarning, match="no group were kept.*line 4"):
        history = read_text(text, duration="took", unit="s", group="kind", shift="day")
    assert history.table.to_dict("list") == {
        "minutes": [10, 1.5, 0.5],
        "group": ["new", "NA", None],
        "shift": ["1", "1", "2"],
    }
    assert list(history.dropped.columns) == ["line", "reason"]
    assert history.dropped.empty


def test_hangu_is_read_as_its_notes_describe(hangu):
    history = read_durations(hangu, duration="ServTime", unit="s", group="Visit.No", shift="Session")
    table = history.table
    assert (len(table), table["shift"].nunique(), len(history.flagged)) == (6637, 381, 0)
    assert 60 * table["minutes"].mean() == pytest.approx(801.9, abs=0.05)
    assert 60 * history.mean_variance([1]).mean[0] == pytest.approx(909.7, abs=0.05)


@pytest.mark.parametrize(
    "text",
    [
        "id,Duration (min)\na,12.5\nb,20\n",
        "id,Start time,End time\na,8:00:00,8:12:30\nb,9:00,9:20\n",
        "anything\n12.5\n20\n",
        "anything\n12,5\n20\n",
        "12.5\n20\n",
        "12,5\n20,0\n",
    ],
)
def test_an_obvious_column_needs_no_name(text):
    assert minutes_of(text) == [12.5, 20]


def test_missing_zero_and_negative_rows_get_one_warning_and_are_listed_by_line():
    text = 'Report\n\nid,d\n"two\nlines",10\nb,\nc,0\n\nd,-5\ne,n/a\nf,soon\ng,20\nh\ni,inf\n'
    with pytest.warns(DataWarning, match="Dropped 7 of 9 rows: line 6") as caught:
        history = read_text(text, duration="d")
    assert len(caught) == 1
    assert caught[0].filename.endswith("files.py")
    assert history.table["minutes"].tolist() == [10, 20]
    assert dict(history.dropped.to_numpy()) == {
        6: "missing duration",
        7: "zero duration",
        9: "negative duration",
        10: "missing duration",
        11: "unreadable duration: 'soon'",
        13: "missing duration",
        14: "unreadable duration: 'inf'",
    }


def test_a_missing_value_in_a_lone_column_of_a_frame_is_listed():
    with pytest.warns(DataWarning, match="Dropped 1 of 3"):
        history = read_durations(pd.DataFrame({"d": [5, np.nan, 7]}), duration="d")
    assert history.dropped["line"].tolist() == [3]


def test_an_implausibly_long_duration_is_flagged_and_kept():
    rows = [f"visit,{x}" for x in (10, 12, 11, 900, 14)] + [f"operation,{x}" for x in (200, 240, 260)]
    with pytest.warns(DataWarning, match="1 implausibly long duration, up to 900 minutes: line 5"):
        history = read_text("\n".join(["g,d", *rows]), duration="d", group="g")
    assert len(history) == 8
    assert history.flagged[["line", "minutes"]].to_numpy().tolist() == [[5, 900]]


def test_a_long_tail_is_not_flagged():
    tail = np.random.default_rng(0).exponential(10, 20_000)
    assert read_durations(pd.DataFrame({"d": tail})).flagged.empty


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d\n700\n800\n", "Pass unit="),
        ("d\n0.01\n0.02\n", "Pass unit="),
        ("Duration (s)\n70\n80\n", "unit='s'"),
    ],
)
def test_a_unit_that_looks_wrong_gets_a_warning(text, message):
    with pytest.warns(DataWarning, match=message):
        read_text(text)


def test_spellings_of_one_group_are_merged_with_a_warning():
    spellings = ["NEW", "new", "new", "new.", "ｎｅｗ", "new\0", "A+", "A-", "a", "A"]
    with pytest.warns(DataWarning, match="'NEW' as 'new'"):
        history = read_text("g,d\n" + "".join(f"{x},5\n" for x in spellings), duration="d", group="g")
    assert history.table["group"].tolist() == ["new"] * 6 + spellings[6:]


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", {"duration": "d"}, "empty"),
        ("\ufeff \n,,\n", {}, "empty"),
        ("id,d\n", {"duration": "d"}, "empty.*no rows"),
        ("id,minutes\n1,2\n", {"duration": "minuts"}, "duration is 'minuts'.*'id', 'minutes'.*Did you mean"),
        ("Title\nid;d\n1;2\n", {"duration": "d", "group": "kind"}, "group is 'kind'.*'id', 'd'"),
        ("a,b\n1,2\n", {}, "'a', 'b'.*Pass duration="),
        ("duration,minutes\n1,2\n", {}, "could each be the duration"),
        ("d,d\n1,2\n", {"duration": "d"}, "2 columns have that heading"),
        ("a,b\nx,2\ny,3\n", {"duration": "a"}, "column 'a': no row has a usable duration.*line 2"),
        ("a,b\nx,2\ny,3\n4,4\n", {"duration": "a"}, "most rows have no"),
        ("d\n0\n-1\n", {}, "no row has a usable"),
        ("a,b\n1,2\n", {"start": "a"}, "end is missing"),
        ("a,b\n1,2\n", {"duration": "a", "start": "a", "end": "b"}, "Both duration and start"),
        ("a,b\n1,2\n", {"duration": ["a"]}, "heading of one column"),
        ("d\n1\n", {"unit": "weeks"}, "unit is 'weeks'"),
        ("d\n1\n", {"decimal": ";"}, "decimal is ';'"),
        ("d\n1\n", {"clock": "hours"}, "clock is 'hours'"),
        ("d\n1\n", {"dayfirst": "yes"}, "dayfirst is 'yes'"),
        ("d\n1\n", {"delimiter": ";;"}, "delimiter is ';;'"),
        ("d\n1\n", {"encoding": "klingon"}, "encoding is 'klingon'"),
        ("d\n1\n", {"sheet": "one"}, "only an XLSX workbook has sheets"),
    ],
)
def test_bad_input_names_its_cause(text, arguments, message):
    with pytest.raises(InputError, match=message):
        read_text(text, **arguments)


def test_what_is_no_file_is_refused(tmp_path):
    (tmp_path / "visits.csv").write_text("d\n1\n")
    with pytest.raises(InputError, match=r"does not exist.*'visits\.csv'"):
        read_durations(tmp_path / "visit.csv")
    with pytest.raises(InputError, match="cannot be read"):
        read_durations(tmp_path)
    with pytest.raises(InputError, match="path is a list"):
        read_durations([1, 2])
    with pytest.raises(InputError, match="empty"):
        read_durations(pd.DataFrame())


def test_paths_open_files_frames_and_series_agree(tmp_path):
    (tmp_path / "in.txt").write_text("d\n1.5\n2\n")
    frame = pd.DataFrame({"d": [1.5, 2]})
    sources = [tmp_path / "in.txt", str(tmp_path / "in.txt"), io.StringIO("d\n1.5\n2\n"), frame, frame["d"]]
    sources += [
        frame.astype("Float64"),
        frame.astype("category"),
        pd.DataFrame([1.5, 2]),
        pd.Series([1.5, 2]),
    ]
    for source in sources:
        assert read_durations(source).table["minutes"].tolist() == [1.5, 2]
