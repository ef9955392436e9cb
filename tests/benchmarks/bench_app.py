"""What the app's page adds to the time of the Python calls behind it."""

import io
import tempfile
import warnings
from pathlib import Path

import dsopt
from dsopt.widgets.frame.files import Upload
from tests.app.support import page_of, plan_of, sample
from tests.benchmarks.harness import Row, timed


def bench_overhead():
    """Does the page cost much more than reading a file, or than planning and writing both downloads?"""
    warnings.simplefilter("ignore", dsopt.DsoptWarning)
    heading, _, rows = sample("clinic.csv").content.partition(b"\n")
    large = Upload("large.csv", heading + b"\n" + rows * 120)
    step = page_of("timetable", {}).form.steps["file"]
    _, on_the_page = timed(lambda: step.load([large]), repeat=3)
    _, alone = timed(lambda: dsopt.read_durations(io.BytesIO(large.content), **step.choices), repeat=3)
    what = f"An upload of {len(step.value):,} rows, with its columns proposed, over `read_durations`"
    yield Row(what, on_the_page / alone, "×", at_most=1.5, note=f"{on_the_page:.2f} s")

    page = page_of("rooms")
    inputs = page.form.read()

    def called():
        plan = page.planner.run(inputs.tables, inputs.values)
        with tempfile.TemporaryDirectory() as folder:
            plan.to_xlsx(Path(folder, "plan.xlsx"))
            plan.to_html(Path(folder, "plan.html"))

    _, alone = timed(called, repeat=3)
    _, on_the_page = timed(lambda: plan_of(page), repeat=3)
    what = "Five cases, from the button to the downloads, over `plan_rooms` with `to_xlsx` and `to_html`"
    yield Row(what, on_the_page / alone, "×", at_most=1.2, note=f"{on_the_page:.2f} s")
