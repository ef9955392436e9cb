"""The app's one web page: a tab for each planner."""

import sys
import warnings
from contextlib import suppress
from importlib.resources import files

import ipywidgets
from IPython.display import HTML, display

from dsopt.app.page import PlannerPage
from dsopt.app.parts import text
from dsopt.app.server import MOST_UPLOAD_BYTES
from dsopt.errors import DsoptWarning
from dsopt.export.report import STYLE
from dsopt.planning.catalogue import planners


def app() -> ipywidgets.Widget:
    """The planners under their titles. Each is built when its tab is first opened."""
    described = planners()
    tabs = ipywidgets.Tab([ipywidgets.VBox() for _ in described], titles=[x.title for x in described])

    def build(_change: object = None) -> None:
        if tabs.selected_index is not None and not (box := tabs.children[tabs.selected_index]).children:
            _drop_no_messages()
            box.children = [text("Opening…")]
            box.children = [PlannerPage(described[tabs.selected_index])]

    tabs.observe(build, "selected_index")
    build()
    lead = text(
        "Your files stay on this computer, in memory only, and are forgotten soon after you close this page."
    )
    whole = ipywidgets.VBox([ipywidgets.HTML("<h1>Plan from your own records</h1>"), lead, tabs, _pulse()])
    whole.add_class("dsopt-app")
    return whole


def _drop_no_messages() -> None:
    """A kernel drops what it sends once 1,000 messages are waiting, and opening a tab sends more than that.

    On a busy computer the tab would then never appear. This holds only for a page that is connected already.
    """
    with suppress(KeyError, AttributeError):  # ipykernel does not promise these names.
        sender = sys.modules["IPython"].get_ipython().kernel.iopub_thread
        socket = sender.socket
        # A socket may be used only from its own thread.
        sender.schedule(lambda: socket.set_hwm(0))


def _pulse() -> ipywidgets.Button:
    """A hidden button that counts its clicks. page.js presses it to learn whether the kernel still answers."""
    button = ipywidgets.Button(description="0")
    button.on_click(lambda _: setattr(button, "description", str(int(button.description) + 1)))
    button.add_class("dsopt-pulse")
    return button


def show() -> None:
    """What the served notebook runs."""
    # Every warning is repeated in the notes of what was read or planned, and the page shows those.
    warnings.simplefilter("ignore", DsoptWarning)
    style, script = (
        files("dsopt.app").joinpath(x).read_text(encoding="utf-8") for x in ("page.css", "page.js")
    )
    head = f"<style>{style}{STYLE}</style><script>{{const MOST_UPLOAD_BYTES = {MOST_UPLOAD_BYTES};\n{script}}}</script>"
    display(HTML(head), app())
