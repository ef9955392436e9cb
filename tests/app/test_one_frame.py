"""The app, the notebooks and the Python calls are held to one description of each planner."""

import inspect
import re
from pathlib import Path

import nbformat
import papermill
import pytest

import dsopt
from dsopt.app.page import PlannerPage
from dsopt.batch.parameters import declared_parameters
from dsopt.cli import main
from dsopt.planning.plan import Plan
from dsopt.widgets.frame.files import Upload
from tests.app.support import PLANNERS, download, page_of, plan_of, sheets_of, small_files, type_in

pytestmark = pytest.mark.filterwarnings("ignore::dsopt.DsoptWarning")

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def clinic_day():
    columns = {"group": "visit", "shift": "date", "person": "patient"}
    history = dsopt.read_durations("clinic.csv", **columns, features=["age", "interpreter", "entrance"])
    return dsopt.plan_day(history, "clinic_tomorrow.csv", 90, opens="08:00", step=5, overtime_cost=20)


def theatre_day():
    history = dsopt.read_durations("theatre.csv", group="operation", shift="date")
    rules = {"surgeon": "surgeon", "service": "service", "priority": "priority"}
    cases = dsopt.read_cases("surgeon_cases.csv", **rules, rooms="allowed rooms", minutes="booked minutes")
    rooms = ["Theatre 1", "Theatre 2", "Theatre 3"]
    hours = {"opens": "08:00", "closes": "17:00"}
    return dsopt.plan_rooms(history, cases, rooms, **hours, risk=0.1, joint=False, turnover=10)


def bookings():
    week = dict.fromkeys(["Mon", "Tue", "Wed", "Thu", "Fri"], 600) | {"Sat": 0, "Sun": 0}
    weights = {"routine": 1, "soon": 1, "urgent": 1}
    files = ("bookings_past.csv", "bookings_requests.csv")
    return dsopt.plan_bookings(*files, ["North", "South"], week, late_cost=weights)


CALLS = {"timetable": clinic_day, "rooms": theatre_day, "bookings": bookings}


@pytest.mark.parametrize("name", PLANNERS)
def test_a_notebooks_parameters_are_those_of_the_description(name):
    planner = PLANNERS[name]
    described = {*planner.settings, *planner.notebook_only}
    for table in planner.tables:
        described |= {table.name, table.options, *table.parameters.values()} - {""}
    asked = {setting.name for question in planner.questions for setting in question.settings}
    declared = set(declared_parameters(nbformat.read(NOTEBOOKS / f"{planner.notebook}.ipynb", 4)))
    assert declared - asked == described - asked


@pytest.mark.parametrize("name", PLANNERS)
def test_every_control_of_a_table_has_a_place_in_the_notebook(name):
    for step in page_of(name, {}).form.steps.values():
        assert step.table.options or step.fields.keys() <= step.table.parameters.keys()


@pytest.mark.parametrize("function", [dsopt.plan_day, dsopt.plan_rooms, dsopt.plan_bookings])
def test_all_planners_take_the_same_options_and_give_the_same_kind_of_plan(function):
    signature = inspect.signature(function, eval_str=True)
    assert {"time_limit", "progress", "seed"} <= signature.parameters.keys()
    for member in ("summary", "to_frame", "rivals", "backtest", "handout"):
        assert getattr(signature.return_annotation, member) is not getattr(Plan, member)


def run_folders(folder):
    return {path.parent for path in folder.rglob("report.html")}


@pytest.mark.parametrize("name", PLANNERS)
def test_the_app_the_notebook_and_the_call_give_one_plan_and_one_report(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = page_of(name)
    plan_of(page)
    settings = download(page, ".yaml")
    for file in (*small_files(name).values(), settings):
        Path(file.name).write_bytes(file.content)
    assert main(["run", PLANNERS[name].notebook, "-f", settings.name, "-p", "backtest", "0"]) == 0
    (run,) = run_folders(tmp_path / "runs")
    plan = CALLS[name]()

    report = download(page, ".html").content.decode()
    sheets = sheets_of(download(page, ".xlsx"))
    for path in (run / "report.html", plan.to_html("call.html")):
        assert path.read_text(encoding="utf-8").splitlines() == report.splitlines()
    for path in (*run.glob("*.xlsx"), plan.to_xlsx("call.xlsx")):
        theirs = sheets_of(Upload(path.name, path.read_bytes()))
        assert [title for title, sheet in sheets.items() if not sheet.equals(theirs[title])] == []


def test_a_run_on_new_data_leaves_last_weeks_plan_and_plain_papermill_says_where_its_own_is(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Path("week.yaml").write_text("dsopt_settings: 1\nfile: week.csv\njobs: 2\nhorizon: 40\n")
    reports = set()
    for minutes in ("12\n15\n", "17\n21\n"):
        Path("week.csv").write_text("minutes\n" + minutes * 30)
        assert main(["run", "plan_your_day", "-f", "week.yaml"]) == 0
        kept = {(folder / "report.html").read_bytes() for folder in run_folders(tmp_path / "runs")}
        assert reports < kept
        reports = kept
    assert len(reports) == 2

    parameters = {"file": "week.csv", "jobs": 2, "horizon": 40}
    done = papermill.execute_notebook(NOTEBOOKS / "plan_your_day.ipynb", None, parameters, progress_bar=False)
    said = [x["data"]["text/plain"] for cell in done.cells for x in cell.get("outputs", ()) if "data" in x]
    (workbook,) = re.findall(r"is saved as (.*\.xlsx)\.", "\n".join(said))
    assert Path(workbook).is_file()


def test_the_manuals_toy_planner_gets_a_page():
    manual = (NOTEBOOKS.parent / "docs" / "app.md").read_text(encoding="utf-8")
    names = {"__name__": "__main__"}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)
    page = PlannerPage(names["PLANNER"])
    page.form.steps["file"].load([Upload("past.csv", b"minutes\n10\n20\n30\n")])
    type_in(page, people="3", opens="9 am", share="50", date="4 March 2025")
    plan_of(page)
    workbook = download(page, ".xlsx")
    assert workbook.name == "slots-2025-03-04.xlsx"
    assert sheets_of(workbook)["Slots"]["Time"].tolist() == ["09:00", "09:20", "09:40"]
    assert "For Tuesday 4 March 2025." in page.outcome.report.value
