"""What a page shows once there is a plan: its downloads and report, and a curve to pick a point from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from html import escape

import ipywidgets

from dsopt.app.form import Inputs
from dsopt.app.parts import set_class, set_visible, text
from dsopt.errors import Finding, as_finding
from dsopt.export.handout import Handout, Section
from dsopt.export.report import figure_html, report_body
from dsopt.planning.planner import Curve, Point


def beside_the_plan(handout: Handout, notes: Sequence[str], inputs: Inputs) -> tuple[list[Finding], str]:
    """The findings that the user can act on, to stand first with their controls, and the report with the rest."""
    findings = [as_finding(note) for note in notes]
    # Doubts about a file come first, since a misread file may be the cause of all the others.
    remediable = sorted((x for x in findings if x.remedies), key=lambda finding: not finding.table)
    urgent = [*inputs.notes, *remediable]
    said = {finding.on_a_page({}) for finding in urgent}
    cautions = [caution for caution in handout.cautions if caution not in said]
    others = [x for finding in findings if (x := finding.on_a_page({})) not in (*said, *cautions)]
    assumed = "\n".join([*inputs.proposed, *others])
    front = [Section("What was assumed", text=assumed)] if assumed else []
    unsaid = [note for note in handout.notes if note not in (*said, *others)]
    shown = replace(handout, cautions=cautions, front=[*front, *handout.timetables], notes=unsaid)
    return urgent, report_body(shown, level=3)


class CurvePicker(ipywidgets.VBox):
    """A trade-off with a button for each point. Only a point that is the plan on show is marked."""

    def __init__(self, picked: Callable[[Point], None]) -> None:
        self.points = ipywidgets.RadioButtons()
        self._picture = ipywidgets.HTML()
        self._offered: Sequence[Point] = ()
        self._offering = False
        self._picked = picked
        self.points.observe(self._chosen, "index")
        explained = text(
            "Pick a point to make it the plan above. The settings that it stands for are filled in."
        )
        super().__init__([self._picture, explained, self.points])
        self.offer(None, {})

    def offer(self, curve: Curve | None, values: Mapping[str, object]) -> None:
        """`values` are the settings of the plan on show."""
        set_visible(self, curve is not None)
        if curve is None:
            return
        self._offered = curve.points
        self._picture.value = (
            f'<h2>{escape(curve.heading)}</h2><div class="dsopt-report">{figure_html(curve.chart)}</div>'
        )
        is_plan = [all(values.get(name) == x for name, x in point.settings.items()) for point in curve.points]
        self._offering = True
        try:
            self.points.options = [point.label for point in curve.points]
            self.points.index = is_plan.index(True) if any(is_plan) else None
        finally:
            self._offering = False

    def _chosen(self, _change: object) -> None:
        if not self._offering and self.points.index is not None:
            self._picked(self._offered[self.points.index])


class Outcome(ipywidgets.VBox):
    """The downloads, the notes and the report of the plan on show."""

    def __init__(self) -> None:
        self.downloads = ipywidgets.HTML()
        self.report = ipywidgets.HTML()
        super().__init__([self.downloads, self.report])

    def show(self, downloads: str, report: str) -> None:
        self.downloads.value = downloads
        self.report.value = report
        set_class(self.report, "dsopt-stale", False)

    def fade(self) -> None:
        """Keep the report's place while the next one is made, so that the page does not jump."""
        self.downloads.value = ""
        set_class(self.report, "dsopt-stale", True)
