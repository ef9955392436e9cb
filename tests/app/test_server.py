"""The real server, and Chromium on it."""

import http.client
import os
import signal
import socket
import subprocess
import sys

import openpyxl
import psutil
import pytest

from dsopt import InputError
from dsopt.app import serve
from dsopt.app.server import MOST_UPLOAD_BYTES
from tests.app.running import control, downloaded, running_app, upload

pytest.importorskip("voila")
expect = pytest.importorskip("playwright.sync_api").expect

PRIVATE = "Zebulon-private"


def get(app, path):
    connection = http.client.HTTPConnection("127.0.0.1", app.port, timeout=120)
    connection.request("GET", path)
    return connection.getresponse()


@pytest.mark.parametrize("query", ["", "?token=", "?token=wrong"])
def test_a_request_without_the_token_is_refused(app, query):
    answer = get(app, f"/{query}")
    assert answer.status == 302
    refusal = get(app, answer.headers["Location"])
    assert refusal.status == 403
    assert b"needs its token" in refusal.read()
    for path in ("/api/kernels/a-b-c-d-e", "/api/kernels/a-b-c-d-e/channels"):
        assert get(app, path + query).status == 403


def test_it_listens_on_loopback_only(app):
    connections = psutil.Process(app.process.pid).net_connections()
    assert {x.laddr.ip for x in connections if x.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_a_browser_without_the_token_sees_no_planner(app, page):
    stranger = page.context.browser.new_page()
    assert stranger.goto(app.root).status == 403
    assert "needs its token" in stranger.content()
    stranger.close()


def test_from_an_upload_to_a_workbook(app, page, tmp_path):
    kinds = ["=1+1", "<b>x</b>"]
    rows = [f"2024-03-{1 + n // 8:02d};{kinds[n % 2]};{480 + n * 37 % 400};{PRIVATE}" for n in range(200)]
    (tmp_path / "visits.csv").write_text("\n".join(["Tag;Art;Sek;Name", *rows]))
    upload(page, "Upload past visits", tmp_path / "visits.csv")
    expect(page.get_by_role("alert")).to_contain_text("Duration")
    control(page, "Duration").select_option(label="Sek")
    expect(page.locator(".dsopt-warning").first).to_contain_text("seconds")
    if not control(page, "Plain numbers are").count():
        page.get_by_role("button", name="More settings: past visits").click()
    control(page, "Plain numbers are").select_option(label="seconds")
    control(page, "Kind of visit").select_option(label="Art")
    control(page, "Day or session").select_option(label="Tag")
    expect(page.locator(".dsopt-read").first).to_contain_text("'Tag'")
    control(page, "People to book").fill(", ".join(kinds * 2))
    control(page, "Closing time").fill("08:50")
    page.get_by_role("button", name="Make the timetable").click()

    book = openpyxl.load_workbook(downloaded(page, "workbook", tmp_path))
    assert book.sheetnames[0] == "Timetable"
    cells = [cell for row in book["Timetable"].iter_rows() for cell in row if cell.value in kinds]
    assert [(cell.value, cell.data_type) for cell in cells] == [(kind, "s") for kind in kinds * 2]
    assert "visits.csv" in downloaded(page, "report", tmp_path).read_text(encoding="utf-8")
    expect(page.locator(".dsopt-report").filter(has_text="Timetable").first).to_contain_text("<b>x</b>")

    assert not [x for x in app.folder.rglob("*") if x.is_file() and PRIVATE.encode() in x.read_bytes()]
    assert all(address.startswith((app.root, "data:", "blob:")) for address in page.fetched)


def test_the_largest_upload_is_read_and_a_larger_one_is_refused_with_the_reason(page, tmp_path):
    line = b"12," + b"x" * 4092 + b"\n"
    rows = MOST_UPLOAD_BYTES // len(line) - 1
    (path := tmp_path / "large.csv").write_bytes(b"minutes,note\n" + line * rows)
    upload(page, "Upload past visits", path)
    expect(page.locator(".dsopt-read").first).to_contain_text(f"Read {rows:,} durations from large.csv")
    os.truncate(path, MOST_UPLOAD_BYTES + 1)
    said = []
    page.once("dialog", lambda dialog: (said.append(dialog.message), dialog.dismiss()))
    with page.expect_event("dialog"):
        upload(page, "Upload past visits", path)
    assert "takes up to 100 MB" in said[0]
    path.unlink()


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_a_taken_port_is_passed_over_and_ctrl_c_leaves_nothing_behind(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        running_app(tmp_path, taken.getsockname()[1]) as app,
    ):
        assert app.port != taken.getsockname()[1]
        app.process.send_signal(signal.SIGINT)
        assert app.process.wait(120) == 0
    assert "Traceback" not in app.log.read_text()
    assert list((tmp_path / "tmpdir").iterdir()) == []


def test_a_ctrl_c_that_wakes_no_waiting_loop_stops_the_app_at_once():
    """Windows is imitated: interrupt_main only marks the signal as pending, and the loop is given no wake-up."""
    code = """
import _thread, signal, threading
from dsopt.app import server

def announce(address, opener):
    signal.set_wakeup_fd(-1)
    threading.Timer(0.5, _thread.interrupt_main).start()

signal.signal(signal.SIGINT, signal.default_int_handler)
server._announce = announce
server.serve(0, open_browser=False)
"""
    # No request comes, and no kernel is there to be culled, so nothing else would ever wake the loop.
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=120, check=True
    )
    assert "The app has stopped." in done.stdout


def test_a_bad_port_is_refused():
    with pytest.raises(InputError, match="port"):
        serve(70_000)
