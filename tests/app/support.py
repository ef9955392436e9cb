"""A planner's page without a browser, and small files to feed it."""

import base64
import io
import re
from html import unescape

import pandas as pd

from dsopt.app.page import PlannerPage
from dsopt.batch import sample_path
from dsopt.planning.catalogue import planners
from dsopt.widgets.frame.files import Upload

PLANNERS = {planner.file_name: planner for planner in planners()}
# How Python's wording gives itself away: name=, a function, or a name with an underscore.
PYTHON = re.compile(r"\b[a-z_]+=|dsopt\.\w|\b[Pp]ass |\b(read|plan)_[a-z]+|\b[a-z]+_(cost|limit)\b|\w\[\d")


def sample(name, rows=None):
    """A shipped file as an upload, perhaps with its first rows only."""
    lines = sample_path(name).read_bytes().splitlines(keepends=True)
    return Upload(name, b"".join(lines if rows is None else lines[: rows + 1]))


def small_files(planner):
    """For each of a planner's tables that a short test needs, its file."""
    return {
        "timetable": {"file": sample("clinic.csv"), "jobs": sample("clinic_tomorrow.csv", 4)},
        "rooms": {"file": sample("theatre.csv"), "cases": sample("surgeon_cases.csv", 5)},
        "bookings": {"past": sample("bookings_past.csv", 60), "requests": sample("bookings_requests.csv", 4)},
    }[planner]


# What is typed to go with the small files, by setting.
TYPED = {
    "timetable": {"horizon": "09:30"},
    "rooms": {"rooms": "Theatre 1, Theatre 2, Theatre 3", "closes": "17:00"},
    "bookings": {"machines": "North, South"},
}


def page_of(planner, files=None, **typed):
    """A page with the small files, or with `files`, and with text typed into its boxes."""
    page = PlannerPage(PLANNERS[planner])
    for name, file in (small_files(planner) if files is None else files).items():
        page.form.steps[name].load([file])
    type_in(page, **TYPED[planner] | typed)
    return page


def type_in(page, **typed):
    for name, text in typed.items():
        page.form.fields[name].control.value = text


def choose(page, table, **chosen):
    for name, entry in chosen.items():
        page.form.steps[table].fields[name].control.value = entry


def press(task):
    task.button.click()
    task.wait()
    return words(task.status.value)


def plan_of(page):
    said = press(page.planning)
    assert page.made is not None, said
    return page.made.plan


def words(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


def beside_the_plan(page):
    """What a reader sees without opening the evidence."""
    return words(page.outcome.report.value.partition("<details>")[0])


def download(page, suffix):
    link = rf'download="([^"]*{suffix})" href="[^,]*,([^"]*)"'
    name, content = re.search(link, page.outcome.downloads.value).groups()
    return Upload(name, base64.b64decode(content))


def sheets_of(file):
    return pd.read_excel(io.BytesIO(file.content), None, engine="openpyxl")
