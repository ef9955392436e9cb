"""From a control's move to the new picture. Each move starts from the default view, at the default sizes."""

import statistics
import tempfile
from pathlib import Path

from tests.benchmarks.harness import Row, run_script

MOVES = {
    "appointments": {
        "correlation": (-0.9, 0.5),
        "block_size": (4, 8),
        "horizon": (160,),
        "overtime_cost": (10,),
    },
    "robust_schedule": {
        "risk": (0.1, 0.3),
        "gamma1": (0.2,),
        "gamma2": (1.8,),
        "order": ("erratic_last", "mixed"),
    },
    "allocation": {"risk": (0.02, 0.15), "gamma1": (0.0,), "gamma2": (3,), "mix": ("hl", "hh")},
    "multiserver": {"risk": (0.02, 0.3), "scenarios": (20, 500), "max_wait": (1, 0.25)},
    "booking": {"discount": (0.6, 0.8, 0.95), "tightness": (0.2, 0.4, 0.6)},
    "queueing": {"target": (10.75, 14), "threshold": (0.1, 0.9), "stages": (2, 4)},
    "your_day": {
        "horizon": (130,),
        "overtime_cost": (5, 60),
        "idle_cost": (2,),
        "jobs": (7,),
        "risk": (0.22, 0.3),
    },
}
# With no browser nothing is worked out ahead, so each move out is to a setting not seen before, and each move back
# is to a remembered one.
_SCRIPT = """
import json, time
from dsopt import widgets

def move(explorer, **settings):
    start = time.{clock}()
    explorer.update(**settings)
    assert explorer.picture, (settings, explorer.message)
    return time.{clock}() - start

times = {{}}
for name, moves in {moves!r}.items():
    explorer = getattr(widgets, "explore_" + name)()
    first, out, back = explorer.settings, [], []
    for control, values in moves.items():
        for value in values:
            out.append(move(explorer, **{{control: value}}))
            back.append(move(explorer, **{{control: first[control]}}))
    times[name] = out, back
print(json.dumps(times))
"""


def bench_redraw(clock="perf_counter"):
    """How soon does an explorer answer a move?"""
    now = run_script(_SCRIPT.format(moves=MOVES, clock=clock))
    for name, (out, _) in now.items():
        note = f"median {statistics.median(out):.2f} s"
        yield Row(
            f"`explore_{name}`: slowest of {len(out)} new settings", max(out), "s", at_most=0.6, note=note
        )
    remembered = {name: max(back) for name, (_, back) in now.items()}
    slowest = max(remembered, key=remembered.get)
    note = f"in `explore_{slowest}`; median {statistics.median(x for _, back in now.values() for x in back):.3f} s"
    yield Row("A remembered setting: slowest move", remembered[slowest], "s", at_most=0.15, note=note)


_KEY_TO_PICTURE = """root => { window.took = new Promise(done => {
    const picture = root.querySelector('img');
    root.addEventListener('keydown', () => {
        const start = performance.now();
        picture.addEventListener('load', () => done((performance.now() - start) / 1000), {once: true});
    }, {once: true, capture: true});
}); }"""


def bench_browser():
    """How long is it from a key press in JupyterLab to the new picture?"""
    from tests.widgets.lab import Panel, find_chromium, running_notebook

    if not find_chromium():
        return

    def seconds(label, text):
        box = panel.control(label).locator("input:visible, .widget-readout:visible")
        box.fill(text)
        panel.root.evaluate(_KEY_TO_PICTURE)
        box.press("Enter")
        return page.evaluate("window.took")

    with tempfile.TemporaryDirectory() as folder, running_notebook(Path(folder)) as page:
        panel = Panel(page, "appointments")
        # Each is a jump along another slider than the last, so none has been worked out ahead.
        jumps = [("Horizon (min)", "160"), ("Price of overtime", "9"), ("Horizon (min)", "115")]
        unseen = [seconds(*jump) for jump in [*jumps, ("Price of overtime", "4"), ("Horizon (min)", "170")]]
        filling = page.locator(".dsopt-filling")
        while filling.count():
            page.wait_for_timeout(500)
        near = []
        for text in ("175", "180", "185", "190", "195"):
            near.append(seconds("Horizon (min)", text))
            page.wait_for_timeout(300)
            panel.root.locator(".dsopt-filling").wait_for(state="detached")
    what = "`explore_appointments` in Chromium, median of 5"
    yield Row(
        f"{what}: a new setting, while curves are being filled", statistics.median(unseen), "s", at_most=0.6
    )
    yield Row(f"{what}: a neighbouring setting", statistics.median(near), "s", at_most=0.15)
