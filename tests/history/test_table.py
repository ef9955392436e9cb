"""Delimiters, sheets, the rows around a table, and the limits."""

import io
import zipfile

import pandas as pd
import pytest

from dsopt import DataWarning, InputError, read_durations
from dsopt.tables.sources import body, files
from tests.history.files import delimited, minutes_of, read_text, workbook

pytestmark = pytest.mark.filterwarnings("error::dsopt.DataWarning")

ROWS = [["Kind", "Serv Time"], ["a", 10], ["b", 25], ["a", 12]]
LAYOUTS = {
    "plain": ROWS,
    "titles": [["Clinic report; March, 2024"], ["Exported by", "admin", "on", "Monday"], [], *ROWS],
    "title like a heading": [["Serv time"], *ROWS],
    "blank rows": [[], ROWS[0], [], ROWS[1], ["", ""], *ROWS[2:], [], []],
    "empty columns": [["", kind, "", time, ""] for kind, time in ROWS],
    "total": [*ROWS, ["Total", 47]],
    "totals and a footer": [*ROWS, [], ["TOTAL:", 47], ["Average", 15.7], [], ["Printed on Monday"]],
    "subtotal": [*ROWS[:3], ["Subtotal", 35], ROWS[3], ["Grand total", 47]],
    "named subtotals": [*ROWS[:2], ["a Total", 10], ROWS[2], ["Total for b", 25], ROWS[3], ["a Average", 12]],
    "other order": [*ROWS[:2], *(row[::-1] for row in [ROWS[0], *ROWS[2:]])],
    "units": [ROWS[0], ["", "(min)"], *ROWS[1:]],
    "page break": [*ROWS[:2], ROWS[0], *ROWS[2:]],
    "headings": [[" KIND ", "serv_time"], *ROWS[1:]],
    "wrapped heading": [["kind", "Serv\xa0\nTime"], *ROWS[1:]],
    "padding": [[f" {cell} " for cell in row] for row in ROWS],
}


@pytest.mark.parametrize("form", [",", ";", "\t", "|", "xlsx"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_table(layout, form):
    rows = LAYOUTS[layout]
    source = workbook(data=rows) if form == "xlsx" else io.StringIO(delimited(rows, form))
    history = read_durations(source, duration="ServTime", group="kind")
    assert history.table[["group", "minutes"]].to_numpy().tolist() == ROWS[1:]
    assert history.dropped.empty


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("first", ["sep=:", '"sep=:"', "\ufeffSEP=:"])
def test_a_sep_line_is_obeyed_and_counted(first, ending):
    with pytest.warns(DataWarning, match="line 4"):
        assert minutes_of(ending.join([first, "a,b:d", "1,2:5", "3,4:"]), duration="d") == [5]


def test_any_delimiter_can_be_given():
    assert minutes_of("id d\n1  5\n", duration="d", delimiter=" ") == [5]


def test_commas_in_unquoted_text_do_not_hide_the_semicolons():
    assert minutes_of("Last, first, title;d\nA, B, Dr;1,5\nC, D, Ms;2,5\n", duration="d") == [1.5, 2.5]


def test_a_job_whose_name_starts_with_total_is_a_job():
    assert minutes_of("op,d\nHip,100\nTotal knee replacement,120\n", duration="d") == [100, 120]
    assert minutes_of("op,d\nTotal,100\nPartial,70\nTotal,110\n", duration="d") == [100, 70, 110]


def test_daily_totals_amid_the_rows_are_known_by_their_figures():
    with pytest.warns(DataWarning, match="line 4 .a total"):
        assert minutes_of("id,d\na,10\nb,20\nTotal,30\nc,5\nd,6\nTotal,11\n", duration="d") == [10, 20, 5, 6]


def test_a_total_with_no_label_is_dropped_with_a_warning():
    with pytest.warns(DataWarning, match="sum of the rows above"):
        assert minutes_of("id,d\na,1\nb,2\nc,3\nd,5\n,11\n", duration="d") == [1, 2, 3, 5]
    with pytest.warns(DataWarning, match="sum of the rows above"):
        assert minutes_of("id,d\na,10\nb,20\n,30\n", duration="d") == [10, 20]
    assert minutes_of("id,d\na,10\nb,20\nc,30\n", duration="d") == [10, 20, 30]


@pytest.mark.parametrize("text", ["id,d\na,5\nb,6\nTotal for March,11\n", "d,id\n5,a\n6,b\n11,Total\n"])
def test_a_loosely_labelled_total_is_known_by_its_figure(text):
    with pytest.warns(DataWarning, match="sum of the rows above"):
        assert minutes_of(text, duration="d") == [5, 6]


def test_a_total_in_a_frames_index_is_passed_over():
    frame = pd.DataFrame({"d": [4, 5, 9]}, index=["a", "b", "Total"])
    assert read_durations(frame, duration="d").table["minutes"].tolist() == [4, 5]


def test_rows_with_too_many_cells_are_never_misread():
    with pytest.raises(InputError, match="Line 2 has 3 cells under 2 headings"):
        read_text("id,d\na,12,5\nb,13\n", duration="d")
    with pytest.warns(DataWarning, match=r"line 42 \(has 3 cells"):
        assert len(read_text("id,d\n" + "a,12\n" * 40 + "b,7,12\n", duration="d")) == 40


@pytest.mark.parametrize("later", ["c,7\n", '"c",7\nd,8\n'])
def test_a_stray_quote_does_not_swallow_rows(later):
    with pytest.raises(InputError, match="Line 3 opens a quote"):
        read_text('id,d\na,5\n"b,6\n' + later, duration="d")


def test_a_quote_inside_a_cell_is_text():
    assert minutes_of('id,d\n5" cut,5\n"Big" Joe,6\n', duration="d") == [5, 6]


def test_a_sheet_is_chosen_by_name_by_position_or_by_its_columns():
    sheets = {"Cover": [["About this export"]], "March": ROWS, "April": [ROWS[0], ["c", 7]]}
    for sheet in ("April", " april", 2):
        assert len(read_durations(workbook(**sheets), duration="Serv Time", sheet=sheet)) == 1
    with pytest.raises(InputError, match=r"'March', 'April'.*sheet="):
        read_durations(workbook(**sheets), duration="Serv Time")
    with pytest.raises(InputError, match=r"sheet is 'Marhc'.*Did you mean 'March'"):
        read_durations(workbook(**sheets), sheet="Marhc")
    del sheets["April"]
    assert len(read_durations(workbook(**sheets), duration="Serv Time")) == 3


def test_a_workbooks_lines_are_its_row_numbers():
    with pytest.warns(DataWarning):
        history = read_durations(
            workbook(data=[[], ["Title"], *ROWS, ["c", "#DIV/0!"]]), duration="Serv Time"
        )
    assert history.dropped.to_numpy().tolist() == [[7, "missing duration"]]


def repacked(change):
    content = io.BytesIO()
    with (
        zipfile.ZipFile(workbook(data=ROWS)) as old,
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith("sheet1.xml") else old.read(name))
    return content.getvalue()


def test_a_workbook_that_records_a_wrong_size_is_read_in_full():
    data = repacked(lambda xml: xml.replace(b"A1:B4", b"A1:A1"))
    assert len(read_durations(io.BytesIO(data))) == 3


def test_a_workbook_that_unpacks_to_gigabytes_is_refused_unopened(monkeypatch):
    monkeypatch.setattr(zipfile.ZipFile, "read", None)
    content = workbook(data=ROWS)
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr("xl/large.xml", "")
        archive.getinfo("xl/large.xml").file_size = 3 * 10**9
    content.seek(0)
    with pytest.raises(InputError, match="unpacks to 3,000 MB"):
        read_durations(content)


def test_the_limits_on_size_are_stated(monkeypatch, tmp_path):
    (tmp_path / "in.csv").write_text("d\n" + "5\n" * 20)
    monkeypatch.setattr(body, "MAX_LINES", 10)
    with pytest.raises(InputError, match="limit is 10 lines"):
        read_durations(tmp_path / "in.csv")
    monkeypatch.setattr(files, "_MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="too large"):
        read_durations(tmp_path / "in.csv")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old \.xls"),
        (b"%PDF-1.7", "PDF"),
        (b"<html><table>", "HTML"),
        (b'[{"d": 5}]', "JSON"),
        (bytes(range(256)), "not text"),
        (b"PK\x03\x04 cut short", "not a readable XLSX"),
        (repacked(lambda xml: xml[:-40]), "not a readable XLSX"),
    ],
    ids=["xls", "pdf", "html", "json", "binary", "cut zip", "cut sheet"],
)
def test_other_formats_are_named(data, message):
    with pytest.raises(InputError, match=message):
        read_durations(io.BytesIO(data))


@pytest.mark.parametrize("between", ["\n", "\nSummary\n", "\nVisits by month\n\n"])
def test_a_second_table_is_left_out_with_its_line(between):
    with pytest.warns(DataWarning, match="Another table.*line 5") as caught:
        assert minutes_of(f"id,d\na,5\nb,6\n{between}Month,Visits,Share\nJan,40,1\n", duration="d") == [5, 6]
    assert len(caught) == 1


@pytest.mark.parametrize("row", ["C3,cancelled", "a,forgot", "c,sick"])
def test_a_word_after_a_gap_need_not_start_a_table(row):
    with pytest.warns(DataWarning, match="line 5 .unreadable"):
        assert minutes_of(f"id,d\na,5\nb,6\n\n{row}\nb,7\n", duration="d") == [5, 6, 7]


def test_totals_are_told_from_jobs_that_are_called_total():
    assert minutes_of("op,d\nPart,30\nPart,40\nTotal,35\n", duration="d") == [30, 40, 35]
    assert minutes_of("op,d\nHip,100\nTotal Hip,120\nKnee,90\nKnee total,130\n", duration="d") == [
        100,
        120,
        90,
        130,
    ]
    rows = "Total hip,90\nb,20\nTotal,110\nc,5\nTotal knee,60\nTotal hip,70\nd,6\nTotal,141\n"
    with pytest.warns(DataWarning, match="Dropped 2 .*a total"):
        assert minutes_of(f"op,d\n{rows}", duration="d") == [90, 20, 5, 60, 70, 6]
    with pytest.warns(DataWarning, match="Dropped 2 .*a total"):
        assert minutes_of("id,d\n1,5\n2,6\nMonday total,11\n3,7\n4,8\nTuesday total,15\n", duration="d") == [
            5,
            6,
            7,
            8,
        ]


def test_a_row_of_units_gives_the_unit_unless_one_is_passed():
    text = "Kind,Duration,Age\ntext,[s],years\na,120,61\n"
    assert minutes_of(text) == minutes_of(text, unit=None) == [2]
    with pytest.warns(DataWarning, match="unit='s'"):
        assert minutes_of(text, unit="min") == [120]


def test_two_rows_of_headings_are_joined():
    text = "Op,Planned,,Actual,\n,Start,End,Start,End\nhip,8:00,9:00,8:10,9:30\n"
    assert minutes_of(text, start="Actual start", end="actual end", group="Op") == [80]
    with pytest.raises(InputError, match="Choose among 'Planned Start', 'Actual Start'"):
        read_text(text, start="Start", end="End")
    with pytest.raises(InputError, match="'Planned Start', 'Actual Start' could each"):
        read_text(text)


def test_a_comma_in_a_cell_is_noticed_though_the_spare_cell_is_empty():
    with pytest.warns(DataWarning, match="line 3 .has 5 cells under 4 headings.*in quotes"):
        assert minutes_of("op,age,d,note\na,60,12,\nb, open,62,25,\nc,63,9,\n", duration="d") == [12, 9]
    assert minutes_of("id,d\na,5\nb,6,\nc,7\n", duration="d") == [5, 6, 7]


def test_row_numbers_with_no_heading():
    with pytest.warns(DataWarning, match="one cell more than the headings"):
        assert minutes_of("age\td\n1\t60\t12\n2\t61\t9\n", duration="d") == [12, 9]
    with pytest.raises(InputError, match="row name"):
        read_text("id,d\n1,12,5\n2,9,5\n", duration="d")


def test_columns_with_no_headings_go_by_position():
    text = "2024-03-04,a,2\n2024-03-04,b,18\n"
    assert minutes_of(text, duration=2, group=1) == minutes_of(text, duration="2") == [2, 18]
    with pytest.raises(InputError, match=r"no headings.*2 \('2'\)"):
        read_text(text)
    assert minutes_of("id,2023,2024\na,5,6\nb,7,8\n", duration="2024") == [6, 8]
