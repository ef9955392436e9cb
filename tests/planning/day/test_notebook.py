import openpyxl
import pandas as pd

from dsopt.batch.cli import main


def test_a_real_file_goes_in_and_a_timetable_comes_out(hangu, tmp_path):
    given = {
        "file": hangu,
        "duration": "ServTime",
        "unit": "s",
        "shift": "Session",
        "jobs": 15,
        "horizon": 225,
        "backtest": 3,
    }
    parameters = [str(word) for name, value in given.items() for word in ("-p", name, value)]
    assert main(["run", "plan_your_day", *parameters, "--out", str(tmp_path)]) == 0
    (folder,) = (path.parent for path in tmp_path.rglob("plan.xlsx"))
    timetable = pd.read_csv(folder / "tables" / "timetable.csv")
    assert (len(timetable), timetable["Time"][0]) == (15, "08:00")
    assert timetable["Slot (min)"].between(5, 30).all()
    assert [cell.value for cell in openpyxl.load_workbook(folder / "plan.xlsx")["Timetable"]["B"]][
        1:
    ] == list(timetable["Time"])
    figures = {path.stem for path in (folder / "figures").iterdir()}
    assert figures == {"durations", "comparison", "timeline", "waits", "overtime", "trade_off", "backtest"}
    assert "<script" not in (folder / "report.html").read_text("utf-8")


def test_codes_stay_text_and_a_file_of_appointments_gives_the_chance_of_coming(tmp_path):
    (tmp_path / "log.csv").write_text("Code,Minutes\n" + "0110,12\n81.50,32\n0110,18\n81.50,38\n" * 20)
    (tmp_path / "kept.csv").write_text("Status\n" + "Seen\n" * 8 + "No-show\n" * 2)
    given = {"file": tmp_path / "log.csv", "attendance": tmp_path / "kept.csv", "group": "Code"}
    given |= {"jobs": "[0110, 81.50]", "horizon": 60, "scenarios": 100}
    parameters = [str(word) for name, value in given.items() for word in ("-p", name, value)]
    assert main(["run", "plan_your_day", *parameters, "--out", str(tmp_path / "runs")]) == 0
    timetable = pd.read_csv(next(tmp_path.rglob("timetable.csv")), dtype={"Group": str})
    assert timetable[["Group", "Chance of coming"]].to_numpy().tolist() == [["0110", 0.8], ["81.50", 0.8]]


def test_a_case_list_goes_in_and_each_rooms_list_comes_out(tmp_path):
    (tmp_path / "list.csv").write_text("Patient;Operation;Window\nAnn;Hip;by 8:30\nBo;cataract;after 1 pm\n")
    parameters = ["-p", "cases", str(tmp_path / "list.csv"), "-p", "rooms", "2", "-p", "time_limit", "600"]
    assert main(["run", "plan_your_rooms", *parameters, "--out", str(tmp_path / "runs")]) == 0
    (workbook,) = tmp_path.rglob("rooms.xlsx")
    timetable = pd.read_excel(workbook, "Timetable")
    assert timetable[["Start", "Case"]].to_numpy().tolist() == [["08:00", "Ann"], ["13:00", "Bo"]]
    assert {path.stem for path in workbook.with_name("figures").iterdir()} == {
        "backtest",
        "durations",
        "lists",
        "overtime",
        "rooms_against_overtime",
    }
