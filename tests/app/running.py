"""A private `dsopt app` on loopback, and Chromium to use it."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

from tests.widgets.lab import _BROWSER_FLAGS, MOVE_SECONDS, START_SECONDS, _wait_for, find_chromium


@contextmanager
def running_app(folder, port=0):
    """The app's process, address and log. Whatever it writes goes under `folder`."""
    homes = {name: folder / name.lower() for name in ("TMPDIR", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR")}
    for home in homes.values():
        home.mkdir(parents=True)
    log = folder / "server.log"
    # A process started in the background inherits an ignored Ctrl-C.
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"from dsopt.app import serve; serve({port}, open_browser=False)"
    )
    with log.open("w") as output:
        process = subprocess.Popen(
            [sys.executable, "-c", code],
            env=os.environ | {name: str(home) for name, home in homes.items()},
            stdout=output,
            stderr=output,
        )

    def address():
        assert process.poll() is None, log.read_text()
        return re.search(r"(http://127\.0\.0\.1:(\d+))/\?token=(\w+)\n", log.read_text())

    try:
        found = _wait_for(address, "The app did not start")
        yield SimpleNamespace(
            process=process,
            log=log,
            folder=folder,
            address=found[0].strip(),
            root=found[1],
            port=int(found[2]),
        )
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(60)
        except subprocess.TimeoutExpired:
            process.kill()


@contextmanager
def browser_on(app):
    """The browser's page, once the app shows on it. `page.fetched` lists the addresses that answered it."""
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * MOVE_SECONDS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_BROWSER_FLAGS)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(1000 * MOVE_SECONDS)
        page.fetched = []
        page.on("response", lambda response: page.fetched.append(response.url))
        # Listening from the start, or a key press could open the chooser before it is watched for.
        page.on("filechooser", lambda _: None)
        page.goto(app.address, timeout=1000 * START_SECONDS)
        page.locator(".dsopt-app").wait_for()
        yield page
        browser.close()


def upload(page, label, path):
    """Press an upload button, and choose a file."""
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name=label, exact=True).click()
    chooser.value.set_files(path)


def control(page, label):
    """The first menu or box on show that a screen reader knows by this name."""
    return page.get_by_label(label, exact=True).locator("visible=true").first


def downloaded(page, label, folder):
    with page.expect_download() as download:
        page.get_by_role("link", name=label).click()
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def keep_picture(page, name):
    """DSOPT_SCREENSHOTS names a folder in which to keep a picture of the whole page."""
    if folder := os.environ.get("DSOPT_SCREENSHOTS"):
        size = page.viewport_size
        height = int(page.locator(".dsopt-app").bounding_box()["height"]) + 80
        page.set_viewport_size(size | {"height": height})
        page.screenshot(path=Path(folder, f"app-{name}.png"))
        page.set_viewport_size(size)
