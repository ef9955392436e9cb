"""A private JupyterLab on loopback with notebooks/explore.ipynb running in it, and Chromium to drive it."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
# Generous, since the first run compiles every family's kernels, perhaps on a busy machine.
START_SECONDS, MOVE_SECONDS = 900, 120
_BROWSER_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_KERNEL_IS_IDLE = (
    "() => window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
)
_SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
}


def find_chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


def _wait_for(condition, what):
    deadline = time.monotonic() + MOVE_SECONDS
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(what)
        time.sleep(0.05)
    return found


@contextmanager
def _server(folder):
    """The address of the notebook, token included."""
    homes = {
        name: folder / name.lower()
        for name in (
            "JUPYTER_CONFIG_DIR",
            "JUPYTER_DATA_DIR",
            "JUPYTER_RUNTIME_DIR",
            "JUPYTERLAB_SETTINGS_DIR",
            "JUPYTERLAB_WORKSPACES_DIR",
            "IPYTHONDIR",
        )
    }
    for name, settings in _SETTINGS.items():
        path = homes["JUPYTERLAB_SETTINGS_DIR"] / "@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(settings))
    (homes["JUPYTER_CONFIG_DIR"] / "labconfig").mkdir(parents=True)
    (homes["JUPYTER_CONFIG_DIR"] / "labconfig" / "page_config.json").write_text('{"buildCheck": false}')
    (folder / "work").mkdir()
    shutil.copy(ROOT / "notebooks" / "explore.ipynb", folder / "work")
    token, log = secrets.token_hex(), folder / "server.log"
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"),
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        "--ServerApp.terminals_enabled=False",
        "--ServerApp.jpserver_extensions=jupyter_lsp=False",
    ]
    environment = os.environ | {name: str(path) for name, path in homes.items()} | {"JUPYTER_TOKEN": token}
    with log.open("w") as output:
        process = subprocess.Popen(
            command, cwd=folder / "work", env=environment, stdout=output, stderr=output
        )

    def port():
        assert process.poll() is None, log.read_text()
        if "is running at" in log.read_text():
            records = [path.read_text() for path in homes["JUPYTER_RUNTIME_DIR"].glob("jpserver-*.json")]
            return records and json.loads(records[0])["port"]
        return None

    try:
        yield f"http://127.0.0.1:{_wait_for(port, 'JupyterLab did not start')}/lab/tree/explore.ipynb?token={token}"
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()


@contextmanager
def running_notebook(folder):
    """The browser's page, once every cell of the notebook has run."""
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * MOVE_SECONDS)
    with _server(folder) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_BROWSER_FLAGS)
        page = browser.new_page(viewport={"width": 1330, "height": 1400})
        page.set_default_timeout(1000 * MOVE_SECONDS)
        page.goto(address)
        page.wait_for_function(_KERNEL_IS_IDLE)
        page.evaluate("""async () => {
            await jupyterapp.restored;
            jupyterapp.shell.collapseLeft();
            jupyterapp.commands.execute('notebook:run-all-cells').finally(() => { window.hasRun = true; });
        }""")
        page.wait_for_function("() => window.hasRun", timeout=1000 * START_SECONDS)
        assert stray_output(page) == []
        yield page
        browser.close()


def run_in_kernel(page, code):
    """What `code` prints in the notebook's own namespace."""
    return page.evaluate(
        """async code => {
            const run = jupyterapp.shell.currentWidget.sessionContext.session.kernel.requestExecute({code});
            let printed = '';
            run.onIOPub = ({content}) => {
                printed += content.evalue ?? (content.name === 'stdout' ? content.text : '');
            };
            await run.done;
            return printed;
        }""",
        code,
    )


def reopen_with_a_new_kernel(page):
    page.evaluate("""async () => {
        const notebook = jupyterapp.shell.currentWidget;
        await notebook.context.save();
        await notebook.sessionContext.shutdown();
    }""")
    page.on("dialog", lambda dialog: dialog.accept())
    page.reload()
    page.wait_for_function(_KERNEL_IS_IDLE)


def stray_output(page):
    """Errors, warnings and prints anywhere in the notebook."""
    kinds = ("stderr", "stdout", "error")
    outputs = ", ".join(f'[data-mime-type="application/vnd.jupyter.{kind}"]' for kind in kinds)
    return page.locator(outputs).all_text_contents()


class Panel:
    """One explorer on the page, worked with the mouse and the keyboard. With no name, the user's own problem."""

    def __init__(self, page, name):
        self.page, self.root = page, page.locator(f".dsopt-explore_{name}" if name else ".dsopt-explore")
        self.picture = self.root.locator("img")
        self.root.wait_for()
        self.root.evaluate("root => root.scrollIntoView({block: 'center'})")

    def control(self, label):
        rows = self.root.locator(".dsopt-typed, .widget-inline-hbox")
        return rows.filter(has=self.page.get_by_text(label, exact=True)).first

    def facts(self):
        """The headline numbers as they are written; a percentage stays one."""
        texts = self.root.evaluate("""root => Object.fromEntries([...root.querySelectorAll('.dsopt-fact')].map(
            tile => [tile.dataset.name, tile.querySelector('b').textContent]))""")
        return {name: float(text.rstrip("%").replace(",", "")) for name, text in texts.items()}

    def drag(self, label, *shares):
        """Take a slider's handle through points of its track, from 0 at the left to 1, and let go."""
        control = self.control(label)
        control.locator(".noUi-handle").hover()
        track = control.locator(".noUi-base").bounding_box()
        self.page.mouse.down()
        for share in shares:
            self.page.mouse.move(
                track["x"] + share * track["width"], track["y"] + track["height"] / 2, steps=4
            )
        self.page.mouse.up()

    def fold(self, title):
        """Open or shut a section."""
        self.root.locator(".jupyter-widget-Collapse-header").get_by_text(title).click()

    def type(self, label, text):
        box = self.control(label).locator("input")
        box.fill(text)
        box.press("Enter")

    def shows(self, *arguments):
        """Wait until the view on show is the one with these arguments, such as "risk=0.1"."""
        from playwright.sync_api import expect

        for argument in arguments:
            expect(self.root.locator(".dsopt-call")).to_contain_text(f"{argument},")
        expect(self.root.get_by_role("status")).to_have_count(0)
        self.picture.evaluate("picture => picture.decode()")
        return self.facts()

    def screenshot(self, path):
        self.page.mouse.move(0, 0)
        self.root.evaluate("root => root.scrollIntoView({block: 'center'})")
        self.root.screenshot(path=path)
