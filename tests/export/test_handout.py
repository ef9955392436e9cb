from dataclasses import replace

import openpyxl
import pandas as pd
import pytest

from dsopt.export.handout import Chart, Handout
from dsopt.export.report import write_report
from dsopt.export.workbook import write_workbook

NAMES = ["=1+1", "<b>x</b>"]


@pytest.fixture
def handout():
    return Handout(
        title=NAMES[0],
        recommendation=NAMES[1],
        tables={"Timetable": pd.DataFrame({"Name": NAMES, "Late": [0.251, 0.5], "Extra": [1.26, -2.0]})},
        formats={"Late": ".0%", "Extra": "+.1f"},
        captions={"Timetable": NAMES[1]},
        charts=[Chart(NAMES[1], lambda ax: ax.plot([0, 1]), (2, 1))],
        notes=NAMES,
        settings={"File": NAMES[0], NAMES[1]: 15},
        terms=dict([NAMES]),
    )


def test_the_workbook_opens_on_a_page_to_print_and_keeps_the_timetable_first(handout, tmp_path):
    path = write_workbook(handout, tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["Timetable", "Notes", "Summary", "Settings", "Terms"]
    page = book.active
    assert [page[cell].value for cell in ("A1", "A3", "A5", "A7", "B7")] == [
        *NAMES,
        "Timetable",
        NAMES[0],
        0.251,
    ]
    assert (page["B7"].number_format, page["C7"].number_format) == ("0%", "+0.0;-0.0;0.0")
    assert len(page._images) == 1
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    pd.testing.assert_frame_equal(pd.read_excel(path), handout.tables["Timetable"])


def test_a_timetable_that_needs_several_pages_gives_the_chart_its_own(handout, tmp_path):
    long = replace(handout, tables={"Timetable": pd.DataFrame({"Name": range(70)})})
    for given, breaks in ((handout, []), (long, [77])):
        page = openpyxl.load_workbook(write_workbook(given, tmp_path / "plan.xlsx")).active
        assert [x.id for x in page.row_breaks.brk] == breaks
    assert page["A78"].value == handout.charts[0].caption


def test_the_report_stands_alone_and_shows_names_as_text(handout, tmp_path):
    page = write_report(handout, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;x&lt;/b&gt;" in page and ">25%<" in page and ">+1.3<" in page
    assert not any(text in page for text in ("<b>", "<script", "http:", "https:"))
