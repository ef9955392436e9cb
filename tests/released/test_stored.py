"""What release d9ad881 wrote keeps opening. Never write these fixtures again.

They are `tests.storage.examples.examples(1)` with every class that it could save, a study of two days and two
methods, and the workbook of the sample bookings.
"""

import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import dsopt
from dsopt import appointments
from dsopt.comparison.record import Record
from tests.storage.test_version_1 import assert_holds

FOLDER = Path(__file__).with_name("d9ad881")
DATA = Path(__file__).parents[2] / "data"


@pytest.mark.parametrize(
    "name", ["core", "appointments", "bounds", "allocation", "multiserver", "mdp", "queueing"]
)
def test_every_figure_of_a_saved_file_comes_back(name):
    path = FOLDER / "saved" / f"{name}.dsopt"
    with zipfile.ZipFile(path) as archive:
        assert_holds(json.loads(archive.read("dsopt.json"))["value"], dsopt.load(path), archive)


def test_the_runs_of_a_study_open_with_their_answers():
    paths = sorted((FOLDER / "study").glob("*.dsopt"))
    records = [Record.from_bytes(path.read_bytes()) for path in paths]
    objectives = sorted(record.objective for record in records)
    assert objectives == pytest.approx([6.317435, 6.317435, 12.427783, 12.427783])
    for path, record in zip(paths, records, strict=True):
        assert isinstance(record.answer, appointments.Schedule)
        assert dsopt.load(path)["answer"].objective == pytest.approx(record.objective)


@pytest.mark.filterwarnings("ignore::dsopt.DsoptWarning")
def test_a_booking_workbook_still_serves_as_the_calendar():
    request = pd.DataFrame({"name": ["new"], "made": ["2025-03-03"], "due": ["2025-03-31"], "minutes": [10]})
    plan = dsopt.plan_bookings(
        DATA / "bookings_past.csv",
        request.assign(priority="routine"),
        machines=["North", "South", "West"],
        capacity=600,
        booked=FOLDER / "bookings.xlsx",
        policy="first_available",
    )
    assert plan.calendar()["minutes"].sum() == 73_075 + 10
