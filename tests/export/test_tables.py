import csv
import datetime
import errno
import itertools
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dsopt import DataWarning, InputError
from dsopt.export import write_csv, write_xlsx
from dsopt.export.tables import unguarded

FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1+1", "\t=1+1", "-2+3"]


def rows_of(path, **dialect):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file, **dialect))


def test_csv_text_is_never_a_formula_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame({"=name": FORMULAS, "kind": pd.Categorical(FORMULAS), "change": -1.5})
    header, *rows = rows_of(write_csv(frame, tmp_path / "out.csv"))
    assert header == ["'=name", "kind", "change"]
    assert [row[0].replace("'", "") for row in rows] == FORMULAS
    assert all(row[0][0] == row[1][0] == "'" and row[2] == "-1.5" for row in rows)
    assert frame["=name"].tolist() == FORMULAS


def test_csv_holds_no_formula_for_a_spreadsheet_that_splits_at_semicolons(tmp_path):
    path = write_csv(pd.DataFrame({"note": ["late;=1+1"]}), tmp_path / "out.csv")
    assert rows_of(path, delimiter=";")[1] == ["late", "'=1+1"]


def test_the_guard_comes_off_again_exactly(tmp_path):
    texts = ["".join(letters) for letters in itertools.product("a=1-';\t\r\n\" ", repeat=4)]
    written = [row[0] for row in rows_of(write_csv(pd.DataFrame({"text": texts}), tmp_path / "out.csv"))[1:]]
    assert list(map(unguarded, written)) == texts
    assert not any(text.lstrip().startswith("=") or text[0] in "\t\r" for text in written)


def test_csv_leaves_ordinary_values_alone(tmp_path):
    frame = pd.DataFrame({"mixed": ["Zoë, A-B", -3, None, "-4.5"], "count": [1, 2, 3, 4]})
    assert rows_of(write_csv(frame, tmp_path / "out.csv"))[1:] == [
        ["Zoë, A-B", "1"],
        ["-3", "2"],
        ["", "3"],
        ["-4.5", "4"],
    ]
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_an_index_is_written_only_if_it_means_something(tmp_path):
    frame = pd.DataFrame({"cost": [1, 2]})
    assert rows_of(write_csv(frame, tmp_path / "a.csv"))[0] == ["cost"]
    named = frame.set_axis(pd.Index(["=a", "b"], name="model"))
    assert rows_of(write_csv(named, tmp_path / "b.csv"))[:2] == [["model", "cost"], ["'=a", "1"]]


def test_xlsx_keeps_types_and_holds_no_formula(tmp_path):
    texts = [*FORMULAS, "#N/A"]
    frame = pd.DataFrame({"=name": texts, "change": -2, "gap": np.nan, "at": datetime.time(8, 30)})
    sheet = openpyxl.load_workbook(write_xlsx({"day": frame}, tmp_path / "out.xlsx"))["day"]
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [(x, "s") for x in ["=name", *texts]]
    assert [cell.value for cell in sheet[2]][1:] == [-2, None, datetime.time(8, 30)]


def test_xlsx_takes_any_sheet_name_and_any_character(tmp_path):
    frame = pd.DataFrame({"note": ["bell\x07"], "high": [np.inf]})
    book = openpyxl.load_workbook(
        write_xlsx({"a/b": frame, "A:B": frame, "x" * 40: frame}, tmp_path / "out.xlsx")
    )
    assert book.sheetnames == ["a_b", "A_B 2", "x" * 31]
    assert [cell.value for cell in book["a_b"][2]] == ["bell\ufffd", "inf"]


def test_what_is_not_a_table_is_refused(tmp_path):
    with pytest.raises(InputError, match="frame is a list"):
        write_csv([1], tmp_path / "out.csv")
    with pytest.raises(InputError, match="at least one sheet"):
        write_xlsx({}, tmp_path / "out.xlsx")


def test_text_too_long_for_a_cell_is_not_cut_in_silence(tmp_path):
    with pytest.warns(DataWarning, match="A2 of sheet 'day' was cut from 40,000"):
        write_xlsx({"day": pd.DataFrame({"note": ["x" * 40_000]})}, tmp_path / "out.xlsx")


@pytest.mark.parametrize("write", [write_csv, lambda frame, path: write_xlsx({"day": frame}, path)])
def test_a_full_disk_leaves_the_earlier_file_whole(write, tmp_path, monkeypatch):
    path = write(pd.DataFrame({"cost": [1]}), tmp_path / "out")
    earlier, write_bytes = path.read_bytes(), Path.write_bytes

    def fill_up(self, content):
        write_bytes(self, content[:3])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(OSError, match=r"out could not be written\. The disk is full"):
        write(pd.DataFrame({"cost": [2]}), path)
    assert path.read_bytes() == earlier and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("engine", ["openpyxl", "calamine"])
def test_text_that_looks_like_a_letters_code_reads_back_unchanged(engine, tmp_path):
    names = ["bed_x0041_", "_x0041_x0042_ ", "_x005F_", "=_x000D_", "bed_x41_"]
    path = write_xlsx({"beds": pd.DataFrame({"ward_x0041_": names})}, tmp_path / "beds.xlsx")
    assert pd.read_excel(path, engine=engine).to_dict("list") == {"ward_x0041_": names}


def test_sheet_names_and_cells_keep_to_excels_rules(tmp_path):
    smiles = "\N{GRINNING FACE}" * 20_000
    frame = pd.DataFrame({"a": [1]})
    sheets = {"history": frame, smiles[:20]: frame, smiles[:21]: pd.DataFrame({"a": [smiles]})}
    with pytest.warns(DataWarning, match="cut from 20,000 characters to 16,383"):
        book = openpyxl.load_workbook(write_xlsx(sheets, tmp_path / "a.xlsx"))
    assert book.sheetnames == ["history 2", smiles[:15], f"{smiles[:13]} 2"]
    assert book.worksheets[2]["A2"].value == smiles[:16_383]
