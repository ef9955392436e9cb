import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dsopt import DataWarning, InputError, read_cases

pytestmark = pytest.mark.filterwarnings("error::dsopt.DataWarning")


def read(text, **arguments):
    return read_cases(io.StringIO(text), **arguments)


def rows(cases):
    return cases.to_frame().to_numpy().tolist()


@pytest.mark.parametrize(
    "text",
    [
        "name,group,earliest,latest\nZoë,hip,08:30,13:00\n007,knee,,\n",
        "sep=;\nTomorrow's list\n\n;PATIENT ; Operation;Not before;Not_After\n;Zoë;hip;8.30;1 PM\n\n;007;knee;-;n/a\n",
        "Case ID\tType\tWindow\nZoë\thip\t8:30 am – 1:00 pm\n007\tknee\tany\n",
        "latest,from,procedure,case\n1300,0830,hip,Zoë\n,,knee,007\n",
        "name,group,earliest,latest\nZoë,hip,2024-05-06 08:30:00,13\n007,knee\n",
        "name,group,earliest,latest\nZoë,hip,0.354166667,0.541666667\n007,knee\n",
        "Case,Name,Group,Type,Window\n1,Zoë,hip,x,between 8:30 and 13:00\n2,007,knee,y,\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_list_reads_the_same_however_it_was_saved(text, encoding):
    cases = read_cases(io.BytesIO(text.encode(encoding)))
    assert rows(cases) == [["Zoë", "hip", "08:30", "13:00"], ["007", "knee", "", ""]]


def test_workbooks_and_frames_keep_their_typed_times(tmp_path):
    table = [
        ["Name", "Group", "Earliest", "Latest"],
        [17, "hip", datetime.time(8, 30), 0.5],
        ["B", "knee", None, None],
    ]
    book = openpyxl.Workbook()
    for row in table:
        book.active.append(row)
    book.save(tmp_path / "list.xlsx")
    for source in (tmp_path / "list.xlsx", pd.DataFrame(table[1:], columns=table[0])):
        assert rows(read_cases(source)) == [["17", "hip", "08:30", "12:00"], ["B", "knee", "", ""]]


@pytest.mark.parametrize(
    ("window", "ends"),
    [
        ("after 13:00", [780, np.nan]),
        ("from 1 pm", [780, np.nan]),
        ("13:00-", [780, np.nan]),
        ("before 10", [np.nan, 600]),
        ("-10:00", [np.nan, 600]),
        ("not before 9:15", [555, np.nan]),
        ("from 9 to 11", [540, 660]),
        ("1-3pm", [780, 900]),
        ("11-1 PM", [660, 780]),
    ],
)
def test_windows_in_words(window, ends):
    cases = read(f"name,group,window\nA,hip,{window}\n")
    np.testing.assert_equal([cases.earliest[0], cases.latest[0]], ends)


def test_no_case_is_lost_as_a_total():
    with pytest.warns(DataWarning, match="passed over: line 4"):
        cases = read("name,group,earliest,latest\nSuma,hip,,\nMean,knee,,\nTotal,2,,\n")
    assert cases.names == ("Suma", "Mean")


def test_a_column_that_may_hold_a_window_is_not_ignored_in_silence():
    text = "name,group,Deadline,Ward\nA,hip,9:00,X\n"
    with pytest.warns(DataWarning, match="'Deadline'"):
        read(text)
    cases = read(text, latest="deadline")
    assert cases.latest[0] == 540 and "'Ward'" in cases.notes[0]


def test_a_repeated_name_is_kept_with_a_warning():
    with pytest.warns(DataWarning, match="share a name: 'A'"):
        assert len(read("name,group\nA,hip\nA,hip\n")) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "name,group,latest\nA,hip,\n\nBo,hip,soon\n",
            r"line 4 \('Bo'\), the latest start, 'soon', is no time",
        ),
        ("name,group,earliest\nA,hip,8.5\n", r"line 2 \('A'\), the earliest start, '8.5', is no time"),
        ("name,group,window\nA,hip,morning\n", r"line 2 \('A'\), the window, 'morning', is no span"),
        ("name,group,window,latest\nA,hip,8-9,10\n", "stands beside an earliest or latest"),
        ("name,group\nA,hip\n,knee\n", "line 3, the case's name is empty"),
        ("who,group\nA,hip\n", "No column of the case list holds the case's name.*'who'"),
        ("name,group\n" + "A,hip\n" * 30 + "Lee, Ann,hip\n", "line 32, the row has 3 cells"),
        ("name,group\n", "no rows below"),
        ("name,group\n" + "A,hip\n" * 2001, "at most 2,000"),
    ],
)
def test_errors_name_the_line(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_ruled_line_is_no_case():
    assert read("name,group\n----,-----\nA,hip\n```\n").names == ("A",)
