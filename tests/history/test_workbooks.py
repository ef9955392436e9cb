"""What only workbooks and Parquet files have: formats, merged and hidden cells, and sizes that they declare."""

import datetime
import io

import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from dsopt import DataWarning, InputError, read_durations
from dsopt.tables.sources import files
from tests.history.files import open_document, workbook

pytestmark = pytest.mark.filterwarnings("error::dsopt.DataWarning")

ROWS = [["Kind", "Minutes"], ["a", 10], ["b", 25], ["a", 12]]


def minutes(source, **arguments):
    return read_durations(source, **arguments).table["minutes"].tolist()


def formatted(style, *days, heading="Took", epoch=None):
    def dress(book):
        book.epoch = epoch or book.epoch
        for (cell,) in book["data"].iter_rows(min_row=2):
            cell.number_format = style

    return workbook(dress, data=[[heading], *([day] for day in days)])


def test_clock_wins_over_a_cells_format():
    typed = [200 / 1440, 45 / 1440]  # 3:20 and 0:45, as a spreadsheet stores them.
    assert minutes(formatted("h:mm", *typed)) == [200, 45]
    assert minutes(formatted("h:mm", *typed), clock="m:ss") == pytest.approx([200 / 60, 0.75])
    assert minutes(formatted("h:mm", typed[1]), clock="m:ss") == [0.75]
    for style in ("mm:ss", "h:mm:ss"):
        assert minutes(formatted(style, 5 / 1440), clock="m:ss") == [5]
    assert minutes(formatted("mm:ss", 1.5 / 1440), clock="h:mm") == [90]
    with pytest.warns(DataWarning, match="as the heading says"):
        assert minutes(formatted("h:mm", typed[1], heading="Talk (mm:ss)")) == [0.75]


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904])
def test_a_day_or_more_in_a_time_of_day_format(epoch):
    assert minutes(formatted("h:mm", 0.5, 1, 2.25, epoch=epoch), clock="h:mm") == [720, 1440, 3240]


def test_a_merged_cell_stands_for_its_rows_but_a_job_counts_once():
    def dress(book):
        for cells in ("A2:A4", "B3:B4"):
            book["data"].merge_cells(cells)

    with pytest.warns(DataWarning, match="line 4 .missing duration"):
        history = read_durations(workbook(dress, data=[[*row, "x"] for row in ROWS]), group="Kind")
    assert history.table[["group", "minutes"]].to_numpy().tolist() == [["a", 10], ["a", 25]]


@pytest.mark.parametrize("kind", ["xlsx", "ods"])
def test_hidden_rows_are_read_with_a_warning_or_as_told(kind):
    def source():
        if kind == "ods":
            return open_document(ROWS, {3: {"visibility": "filter"}})
        return workbook(lambda book: setattr(book["data"].row_dimensions[3], "hidden", True), data=ROWS)

    with pytest.warns(DataWarning, match="hidden.*line 3.*hidden=False"):
        assert minutes(source()) == [10, 25, 12]
    assert minutes(source(), hidden=True) == [10, 25, 12]
    assert minutes(source(), hidden=False) == [10, 12]


def test_a_sheets_name_beats_its_position():
    sheets = {"1": ROWS, "2": ROWS[:2], "x": ROWS[:3]}
    with pytest.warns(DataWarning, match="both the name"):
        assert len(minutes(workbook(**sheets), sheet=1)) == 3
    assert [len(minutes(workbook(**sheets), sheet=x)) for x in ("1", "2", "0", 0)] == [3, 1, 3, 3]


def test_a_stray_cell_far_from_the_table_takes_no_memory():
    source = workbook(lambda book: book["data"].cell(40_000, 16_000, "stray cell"), data=ROWS)
    assert minutes(source) == [10, 25, 12]


def test_an_ods_row_repeated_without_end_is_refused():
    with pytest.raises(InputError, match="spans 900,000,002 rows"):
        read_durations(open_document(ROWS[:3], {3: {"numberrowsrepeated": 900_000_000}}))


def test_parquet_keeps_codes_and_times(monkeypatch):
    start = pd.Series(pd.to_datetime(["2024-03-31 01:30"])).dt.tz_localize("Europe/Paris")
    data = pd.DataFrame(
        {"code": ["0110"], "start": start, "end": start + datetime.timedelta(hours=1)}
    ).to_parquet()
    assert read_durations(io.BytesIO(data), group="code").table.to_numpy().tolist() == [[60, "0110", None]]
    with pytest.raises(InputError, match="not readable Parquet"):
        read_durations(io.BytesIO(data[:-20]))
    monkeypatch.setattr(files, "_MAX_PARQUET_CELLS", 2)
    with pytest.raises(InputError, match="too large"):
        read_durations(io.BytesIO(data))
