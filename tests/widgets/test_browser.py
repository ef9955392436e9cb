"""Each explorer in real JupyterLab. DSOPT_SCREENSHOTS names a folder in which to keep a picture of each test."""

import base64
import io
import os
from pathlib import Path

import openpyxl
import pytest

from tests.widgets.lab import (
    Panel,
    find_chromium,
    reopen_with_a_new_kernel,
    run_in_kernel,
    running_notebook,
    stray_output,
)
from tests.widgets.support import MARKUP, odd_history

expect = pytest.importorskip("playwright.sync_api").expect
EXPLORERS = [
    "appointments",
    "robust_schedule",
    "allocation",
    "multiserver",
    "booking",
    "queueing",
    "your_day",
    None,
]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    if not find_chromium():
        reason = "there is no chromium on PATH (on Debian: apt-get install chromium)"
        (pytest.fail if os.environ.get("DSOPT_REQUIRE_BROWSER") == "1" else pytest.skip)(reason)
    with running_notebook(tmp_path_factory.mktemp("lab")) as page:
        yield page


@pytest.fixture
def open_panel(page, request):
    opened = []

    def open_one(name):
        opened.append(Panel(page, name))
        return opened[-1]

    yield open_one
    if folder := os.environ.get("DSOPT_SCREENSHOTS"):
        opened[-1].screenshot(Path(folder, f"{request.node.name}.png"))
    assert stray_output(page) == []


@pytest.mark.parametrize("name", EXPLORERS)
def test_question_controls_and_picture_fit_a_laptops_screen(page, name):
    usual = page.viewport_size
    page.set_viewport_size({"width": 1366, "height": 625})
    try:
        panel = Panel(page, name)
        # Scrolling goes by whole pixels, and could hide a fraction of the first line.
        panel.root.evaluate(
            "root => { root.style.scrollMarginTop = '1px'; root.scrollIntoView({block: 'start'}) }"
        )
        # JupyterLab's own bars take up part of the window.
        for part in (".dsopt-story", ".dsopt-controls", ".dsopt-facts", ".dsopt-pictures"):
            expect(panel.root.locator(part).first).to_be_in_viewport(ratio=0.99)
        assert panel.picture.bounding_box()["width"] > 750
        if folder := os.environ.get("DSOPT_SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"small_{name}.png"))
    finally:
        page.set_viewport_size(usual)


@pytest.mark.parametrize("name", EXPLORERS)
def test_the_script_prints_the_tiles_and_changes_no_variable(page, name):
    panel = Panel(page, name)
    if name == "multiserver":  # A search that its time limit ends may end differently.
        panel.fold("More settings")
        panel.type("Search time (s)", "29")
        panel.shows("time_limit=29.0")
        panel.fold("More settings")
    variables = "print({name: id(value) for name, value in globals().items() if name[0] != '_'})"
    run_in_kernel(page, "problem = appointments.Problem(dsopt.MeanVariance([9, 9], 1), 20)")
    before = run_in_kernel(page, variables)
    printed = run_in_kernel(page, panel.root.locator(".dsopt-script").text_content())
    tiles = panel.root.locator(".dsopt-fact").evaluate_all(
        "tiles => tiles.map(tile => `${tile.firstChild.textContent}: ${tile.querySelector('b').textContent}`)"
    )
    assert tiles and printed.splitlines() == tiles
    assert run_in_kernel(page, variables) == before


def test_the_curve_follows_the_last_slider_and_fills_by_itself(open_panel):
    panel = open_panel("allocation")
    curve = panel.root.locator(".dsopt-curve")
    panel.type("Doubt in means γ₁", "0.02")
    kappa = panel.shows("gamma1=0.02")["kappa"]
    expect(curve).to_have_attribute("aria-label", "Safety factor κ against Doubt in means γ₁")
    expect(curve.locator("circle")).to_have_count(21)
    expect(curve.locator(".dsopt-filling")).to_have_count(0)
    expect(curve.locator(".dsopt-now")).to_have_text(f"0.02: {kappa:.2f}")
    panel.fold("Show the formula")
    expect(panel.root.locator("mjx-container[display]")).to_have_count(2)
    expect(panel.root.locator("mjx-merror")).to_have_count(0)


def test_a_users_own_problem_can_be_moved_and_played(open_panel):
    panel = open_panel(None)
    before = panel.shows("horizon=195.0")  # The browser has not moved it to a round stop.
    expect(panel.root.locator(".dsopt-curve")).to_contain_text("horizon")
    panel.type("horizon", "175")
    assert panel.shows("horizon=175.0")["objective"] > before["objective"]
    panel.fold("Play a day")
    panel.root.get_by_role("button", name="A worst-case day").click()
    expect(panel.root.locator(".dsopt-day")).to_contain_text("Worst-case day 1")
    expect(panel.root.locator(".dsopt-verdict")).to_have_css("opacity", "1")


def test_appointments(open_panel):
    panel = open_panel("appointments")
    before = panel.facts()
    panel.drag("Correlation ρ", 0.9)
    after = panel.shows("correlation=0.8")
    assert after["variances"] == before["variances"]
    assert before["blocks"] < after["blocks"] < after["variances"]
    expect(panel.root.locator('[data-name="blocks"] .dsopt-was')).to_contain_text("was")

    panel.drag("Block size", 1)
    whole = panel.shows("block_size=8")
    assert whole["blocks"] == pytest.approx(whole["everything"], abs=0.11)
    panel.fold("Show the Python call")
    expect(panel.root.locator(".dsopt-script")).to_be_visible()
    expect(panel.root.locator(".dsopt-script")).to_contain_text("block_size = 8")
    panel.fold("Show the Python call")
    panel.drag("Block size", 0.15)
    assert panel.shows("block_size=2") == after


def test_a_typed_number_is_not_rounded_to_a_stop(open_panel):
    panel = open_panel("appointments")
    panel.type("Correlation ρ", "0.25")
    panel.type("Horizon (min)", "137")
    panel.shows("correlation=0.25", "horizon=137.0")
    panel.drag("Correlation ρ", 0)
    panel.shows("correlation=-1.0", "horizon=137.0")
    expect(panel.control("Correlation ρ").locator("input")).to_have_value("-1")


def test_fast_dragging_ends_on_the_last_setting_without_flicker(open_panel):
    panel = open_panel("appointments")
    panel.root.evaluate("""root => {
        const picture = root.querySelector('img'), seen = window.seen = {busy: false, boxes: new Set()};
        const look = () => {
            const box = picture.getBoundingClientRect(), top = root.getBoundingClientRect().top;
            seen.boxes.add(`${Math.round(box.top - top)} ${box.width} ${box.height}`);
            seen.busy ||= root.querySelector('[role=status]') !== null;
        };
        new MutationObserver(look).observe(root, {subtree: true, childList: true, attributes: true});
        new ResizeObserver(look).observe(picture);
    }""")
    panel.drag("Horizon (min)", 0.1, 0.9, 0.2, 0.8, 0, 1.05)
    facts = panel.shows("horizon=200.0")
    busy, boxes = panel.page.evaluate("[seen.busy, [...seen.boxes]]")
    assert busy
    assert len(boxes) == 1, "the picture was moved, resized or replaced"

    names = {}
    exec(
        panel.root.locator(".dsopt-call").text_content().replace("dsopt.widgets", "made = dsopt.widgets"),
        names,
    )
    assert facts["blocks"] == round(names["made"].facts["blocks"], 1)
    # Nothing in the picture's right-hand panel depends on the previous answer.
    shown = panel.picture.evaluate("""async picture => {
        const bytes = new Uint8Array(await (await fetch(picture.src)).arrayBuffer());
        return btoa(Array.from(bytes, byte => String.fromCharCode(byte)).join(''));
    }""")
    assert right_quarter(base64.b64decode(shown)) == pytest.approx(
        right_quarter(names["made"].picture), abs=0.02
    )


def right_quarter(png):
    from matplotlib.image import imread

    pixels = imread(io.BytesIO(png))
    return pixels[::10, 3 * pixels.shape[1] // 4 :: 10]


def test_robust_schedule(open_panel):
    panel = open_panel("robust_schedule")
    panel.type("Doubt in means γ₁", "0.02")
    panel.type("Doubt in spread γ₂", "1.2")
    before = panel.shows("gamma1=0.02", "gamma2=1.2")
    panel.type("Risk α", "0.09")
    after = panel.shows("risk=0.09")
    assert after["risk"] <= 9 < before["risk"]
    assert after["wait"] > before["wait"]
    panel.control("Order").locator("select").select_option("erratic jobs last")
    assert panel.shows("order='erratic_last'")["wait"] != after["wait"]


def test_an_infeasible_setting_is_explained(open_panel):
    panel = open_panel("robust_schedule")
    panel.drag("Risk α", 0)
    assert panel.shows("risk=0.07") == {}
    expect(panel.root.locator(".dsopt-trouble")).to_contain_text("Infeasible")
    expect(panel.picture).to_have_css("opacity", "0.2")


def test_allocation(open_panel):
    panel = open_panel("allocation")
    before = panel.facts()
    panel.drag("Doubt in spread γ₂", 1)
    after = panel.shows("gamma2=4.0")
    assert after["servers"] > before["servers"]
    assert after["kappa"] > before["kappa"]
    assert after["worst_reliability"] >= 95


def test_multiserver(open_panel):
    panel = open_panel("multiserver")
    panel.fold("More settings")
    panel.drag("Search time (s)", 1)
    before = panel.shows("time_limit=30.0")
    panel.fold("More settings")
    panel.drag("Risk α (or ε)", 0)
    after = panel.shows("risk=0.0")
    assert after["cost"] == after["bound"] > before["cost"]
    assert after["fitted_risk"] == 0
    assert after["fresh_risk"] < before["fresh_risk"]


def test_booking(open_panel):
    panel = open_panel("booking")
    before = panel.facts()
    panel.drag("Capacity ρ", 0)
    after = panel.shows("tightness=0.2")
    assert all(after[name] > before[name] for name in ("myopic", "lagrangian", "auto", "bound"))
    assert after["bound"] < after["auto"] < after["myopic"]


def test_queueing(open_panel):
    panel = open_panel("queueing")
    before = panel.facts()
    panel.drag("Target (min/stage)", 1)
    after = panel.shows("target=13.0")
    assert after["servers"] == after["bound"] < before["servers"]
    assert before["time"] < after["time"] <= 13


def test_your_day(open_panel):
    panel = open_panel("your_day")
    before = panel.facts()
    panel.drag("Price of overtime", 0)
    after = panel.shows("overtime_cost=0.0")
    assert after["overtime"] > before["overtime"]
    assert after["wait"] < before["wait"]


def upload(panel, name, content):
    with panel.page.expect_file_chooser() as chooser:
        panel.root.get_by_role("button", name="Upload a history").click()
    chooser.value.set_files({"name": name, "mimeType": "text/csv", "buffer": content})
    panel.shows(f"file={name!r}")


def test_a_file_that_cannot_be_read_is_explained(open_panel):
    panel = open_panel("your_day")
    upload(panel, "scan.csv", b"%PDF-1.7")
    expect(panel.root.locator(".dsopt-trouble")).to_contain_text("a PDF document")
    expect(panel.root.locator("a[download]")).to_have_count(0)


def test_an_upload_becomes_a_download_and_its_text_stays_text(open_panel):
    panel = open_panel("your_day")
    upload(panel, "<i>week $1$.csv", odd_history())
    expect(panel.root.locator(".dsopt-trouble")).to_contain_text("<b>took</b> $x$")

    panel.control("Duration").locator("select").select_option("<b>took</b> $x$")
    panel.control("Kind of visit").locator("select").select_option("kind")
    panel.type("People to book", ", ".join(MARKUP))
    panel.type("Length of the day (min)", "60")
    assert panel.shows("group='kind'", f"jobs={list(MARKUP)}", "horizon=60.0")["durations"] == 120
    expect(panel.root.locator(".dsopt-warning").first).to_contain_text("<u>soon</u>")
    expect(panel.root.locator(".dsopt-file")).to_have_text("<i>week $1$.csv")
    expect(panel.root.locator(".dsopt-downloads + .dsopt-table td:nth-child(3)")).to_have_text(list(MARKUP))
    expect(panel.root.locator("i:not(.fa), u, marquee, mjx-container, option b")).to_have_count(0)

    with panel.page.expect_download() as download:
        panel.root.get_by_text("Download for Excel").click()
    assert download.value.suggested_filename == "timetable.xlsx"
    sheet = openpyxl.load_workbook(io.BytesIO(download.value.path().read_bytes()))["Timetable"]
    assert [cell.value for cell in sheet["B"][1:]] == panel.root.locator(
        ".dsopt-downloads + .dsopt-table td:nth-child(2)"
    ).all_inner_texts()
    assert [(cell.value, cell.data_type) for cell in sheet["C"][1:]] == [(name, "s") for name in MARKUP]


def test_a_saved_notebook_reopens_with_its_pictures_and_no_errors(page):
    """The last test here, since it ends the kernel."""
    page.evaluate("""async () => {
        const notebook = jupyterapp.shell.currentWidget.content;
        notebook.activeCellIndex = notebook.widgets.length - 1;
        notebook.activeCell.model.sharedModel.setSource('appointments.solve(problem, progress=True).status');
        await jupyterapp.commands.execute('notebook:run-cell');
    }""")
    expect(page.locator(".dsopt-still img:visible")).to_have_count(0)
    reopen_with_a_new_kernel(page)
    dead = page.get_by_text("Error displaying widget")
    expect(dead).to_have_count(len(EXPLORERS))  # One behind each picture, and none for the progress bar.
    expect(dead.filter(visible=True)).to_have_count(0)
    expect(page.locator(".dsopt-still img:visible")).to_have_count(len(EXPLORERS))
    if folder := os.environ.get("DSOPT_SCREENSHOTS"):
        page.locator(".dsopt-still").first.scroll_into_view_if_needed()
        page.screenshot(path=Path(folder, "reopened.png"))
