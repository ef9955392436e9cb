"""Each tab's job in Chromium, from files that are uploaded by hand."""

import signal

import pandas as pd
import pytest

from dsopt.widgets.frame.files import Upload
from tests.app.running import control, downloaded, keep_picture, running_app, upload
from tests.app.support import PLANNERS, TYPED, small_files
from tests.widgets.lab import START_SECONDS

pytest.importorskip("voila")
expect = pytest.importorskip("playwright.sync_api").expect
Axe = pytest.importorskip("axe_playwright_python.sync_playwright").Axe

# A control's name as a screen reader would find it.
_NAME_IN_FOCUS = """() => {
  const x = document.activeElement;
  return (x.getAttribute("aria-label") || x.labels?.[0]?.textContent || x.textContent).trim();
}"""
# A row of each list of jobs, and its correction.
_CORRECTIONS = {"timetable": ("P900", "P777"), "rooms": ("Case 01", "Case 77"), "bookings": ("R001", "R777")}
# A menu of that list that is set by hand, and to what.
_BY_HAND = {
    "timetable": ("Patient", "(none)"),
    "rooms": ("Service", "(none)"),
    "bookings": ("Number of visits", "visits"),
}


def saved(folder, file):
    (folder / file.name).write_bytes(file.content)
    return folder / file.name


def uploads(name, folder):
    """The label of each upload button, with the file to give it."""
    labels = {
        table.name: f"Upload {table.label[0].lower()}{table.label[1:]}" for table in PLANNERS[name].tables
    }
    return {labels[table]: saved(folder, file) for table, file in small_files(name).items()}


def open_tab(page, name):
    page.reload(timeout=1000 * START_SECONDS)
    page.get_by_role("tab", name=PLANNERS[name].title).click()
    expect(page.get_by_role("button", name=PLANNERS[name].button)).to_be_visible()


def hand_in(page, label, path):
    upload(page, label, path)
    expect(page.get_by_text(f"Uploaded: {path.name}")).to_be_visible()


def fill_in(page, name):
    for setting, text in TYPED[name].items():
        control(page, PLANNERS[name].settings[setting].full_label).fill(text)


def make_plan(page, name, folder):
    """The first sheet of the plan's workbook."""
    page.get_by_role("button", name=PLANNERS[name].button).click()
    expect(page.get_by_text("The plan is ready")).to_be_visible(timeout=1000 * START_SECONDS)
    return pd.read_excel(downloaded(page, "Download the workbook", folder))


def tab_to(page, name, key="Tab"):
    for _ in range(200):
        if page.evaluate(_NAME_IN_FOCUS) == name:
            return
        page.keyboard.press(key)
    pytest.fail(f"The keyboard does not reach {name!r}.")


def serious_faults(page):
    found = Axe().run(page, context=".dsopt-app").response["violations"]
    return [(x["id"], x["nodes"][0]["html"][:200]) for x in found if x["impact"] in ("serious", "critical")]


@pytest.mark.parametrize("name", PLANNERS)
def test_a_plan_is_made_by_keyboard_alone_and_axe_finds_nothing_serious(page, name, tmp_path):
    planner = PLANNERS[name]
    page.reload(timeout=1000 * START_SECONDS)
    page.get_by_role("button", name="Load saved settings").wait_for()
    tab_to(page, PLANNERS["timetable"].title)
    tab_to(page, planner.title, "ArrowRight")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name=planner.button)).to_be_visible()
    for label, path in uploads(name, tmp_path).items():
        tab_to(page, label)
        with page.expect_file_chooser() as chooser:
            page.keyboard.press("Enter")
        chooser.value.set_files(path)
        expect(page.get_by_text(f"Uploaded: {path.name}")).to_be_visible()

    fold = f"More settings: {planner.tables[0].label.lower()}"
    tab_to(page, fold, "Shift+Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name=fold)).to_have_attribute("aria-expanded", "true")
    tab_to(page, "Decimal mark")
    page.keyboard.press("ArrowDown")
    for setting, text in TYPED[name].items():
        tab_to(page, planner.settings[setting].full_label)
        page.keyboard.press("Control+A")
        page.keyboard.type(text)
    tab_to(page, planner.button)
    page.keyboard.press("Enter")
    expect(page.get_by_text("The plan is ready")).to_be_visible(timeout=1000 * START_SECONDS)

    files = {}
    for label in ("Download the workbook", "Save these settings"):
        tab_to(page, label)
        with page.expect_download() as download:
            page.keyboard.press("Enter")
        files[label] = download.value.path()
    assert _CORRECTIONS[name][0] in pd.read_excel(files["Download the workbook"], engine="openpyxl").to_csv()
    assert "decimal: ." in files["Save these settings"].read_text(encoding="utf-8")
    page.get_by_text("The evidence and the method").press("Enter")
    assert serious_faults(page) == []
    keep_picture(page, name)


@pytest.mark.parametrize("name", PLANNERS)
def test_choices_survive_a_corrected_upload_and_a_settings_file_brings_them_back(page, name, tmp_path):
    open_tab(page, name)
    files = uploads(name, tmp_path)
    for label, path in files.items():
        hand_in(page, label, path)
    menu, entry = _BY_HAND[name]
    control(page, menu).select_option(label=entry)
    fill_in(page, name)
    wrong, right = _CORRECTIONS[name]
    assert wrong in make_plan(page, name, tmp_path).to_csv()

    label, path = list(files.items())[-1]
    files[label] = saved(
        tmp_path, Upload("corrected.csv", path.read_bytes().replace(wrong.encode(), right.encode()))
    )
    hand_in(page, label, files[label])
    expect(page.get_by_role("link", name="Download the workbook")).to_have_count(0)
    expect(control(page, menu).locator("option:checked")).to_have_text(entry)
    corrected = make_plan(page, name, tmp_path)
    assert right in corrected.to_csv()
    settings = downloaded(page, "Save these settings", tmp_path)
    assert right not in settings.read_text(encoding="utf-8")

    open_tab(page, name)
    upload(page, "Load saved settings", settings)
    expect(page.get_by_text(f"Loaded {settings.name}")).to_be_visible()
    for label, path in files.items():
        hand_in(page, label, path)
    expect(control(page, menu).locator("option:checked")).to_have_text(entry)
    assert make_plan(page, name, tmp_path).equals(corrected)


def test_a_booking_workbook_is_fed_back_in_as_the_calendar(page, tmp_path):
    open_tab(page, "bookings")
    files = uploads("bookings", tmp_path)
    for label, path in files.items():
        hand_in(page, label, path)
    fill_in(page, "bookings")
    make_plan(page, "bookings", tmp_path)
    yesterday = downloaded(page, "Download the workbook", tmp_path).rename(tmp_path / "yesterday.xlsx")

    label, path = list(files.items())[-1]
    hand_in(page, label, saved(tmp_path, Upload("today.csv", path.read_bytes().replace(b"R00", b"T00"))))
    hand_in(page, "Upload what is booked already", yesterday)
    expect(page.get_by_role("alert")).to_have_count(0)
    make_plan(page, "bookings", tmp_path)
    today = downloaded(page, "Download the workbook", tmp_path)
    before, after = (
        pd.read_excel(x, "Calendar").filter(regex="(?i)^minutes$").sum().item() for x in (yesterday, today)
    )
    assert after == 2 * before > 0


def test_a_lost_connection_is_announced_and_takes_the_downloads_away(page, tmp_path):
    with running_app(tmp_path / "app") as app:
        page = page.context.browser.new_page()
        page.goto(app.address, timeout=1000 * START_SECONDS)
        for label, path in uploads("timetable", tmp_path).items():
            hand_in(page, label, path)
        fill_in(page, "timetable")
        make_plan(page, "timetable", tmp_path)
        app.process.send_signal(signal.SIGINT)
        expect(page.get_by_role("alert")).to_contain_text("The connection to dsopt is lost")
        expect(page.locator("a[download]")).to_have_count(0)
        keep_picture(page, "cut-off")
        page.close()
