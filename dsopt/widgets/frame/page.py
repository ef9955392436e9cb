"""Where an explorer's parts stand. The question, the controls and the picture fit a laptop's screen together."""

from collections.abc import Callable, Mapping
from html import escape

import ipywidgets

from dsopt.widgets.frame.canvas import HEIGHT, WIDTH
from dsopt.widgets.frame.controls import Control
from dsopt.widgets.frame.readout import BUSY, STYLE, Reading, block, footer_html, headline_html, paragraph
from dsopt.widgets.frame.subject import Subject

_PLAY_HINT = paragraph(
    "caption", "Press a button to watch one day of this schedule. Press it again for another."
)
# With its shape fixed, the page does not jump while the browser decodes the next picture.
_SHAPE = f"<style>.dsopt img {{ aspect-ratio: {WIDTH / HEIGHT}; }}</style>"


class Page:
    def __init__(
        self, subject: Subject, controls: Mapping[str, Control], play: Callable[[str], None], style: str
    ) -> None:
        self._sign = ipywidgets.HTML()
        self._headline = ipywidgets.HTML()
        self._footer = ipywidgets.HTML()
        self.code = ipywidgets.HTML()
        self.day = ipywidgets.HTML()
        self._sign.add_class("dsopt-sign")
        self.formula = ipywidgets.HTMLMath()
        self.curve = ipywidgets.HTML(
            layout={"flex": "27 1 0", "min_width": "220px", "padding": "0 0 0 14px", "max_width": "340px"}
        )
        self._image = ipywidgets.Image(
            format="png",
            layout={
                "flex": "73 1 0",
                "min_width": "min(480px, 100%)",
                "max_width": "880px",
                "display": "none",
            },
        )
        self.folds = self._folds(subject, controls, play)
        question = f'<span class="dsopt-title">{escape(subject.title)}</span> {escape(subject.story)}'
        pictures = ipywidgets.HBox(
            [self._image, *([self.curve] if subject.outcome else []), self._sign],
            layout={"flex_flow": "row wrap", "align_items": "flex-start"},
        )
        pictures.add_class("dsopt-pictures")
        self.parts = [
            ipywidgets.HTML(STYLE + _SHAPE + style + block("story", question)),
            _grid([x.row() for x in controls.values() if not x.tucked]),
            self._headline,
            pictures,
            self._footer,
            self.folds,
        ]

    def _folds(
        self, subject: Subject, controls: Mapping[str, Control], play: Callable[[str], None]
    ) -> ipywidgets.Accordion:
        sections = {}
        if tucked := [x.row() for x in controls.values() if x.tucked]:
            sections["More settings"] = _grid(tucked)
        if subject.plays:
            buttons = [
                ipywidgets.Button(description=label, icon="play", layout={"width": "auto"})
                for label in subject.plays
            ]
            for button in buttons:
                button.on_click(lambda pressed: play(pressed.description))
            sections["Play a day"] = ipywidgets.VBox([ipywidgets.HBox(buttons), self.day])
        if subject.formula:
            sections["Show the formula"] = self.formula
        sections["Show the Python call"] = self.code
        return ipywidgets.Accordion(list(sections.values()), titles=list(sections))

    def is_open(self, section: ipywidgets.Widget) -> bool:
        return (
            self.folds.selected_index is not None
            and self.folds.children[self.folds.selected_index] is section
        )

    def set_busy(self, busy: bool) -> None:
        self._sign.value = BUSY if busy else ""

    def refuse(self, reason: str, reading: Reading) -> None:
        """Say why a typed number was not taken, above the view that stays on show."""
        self._headline.value = headline_html(reading, None) + paragraph("warning", reason)

    def show(self, reading: Reading, previous: Reading | None, picture: bytes | None) -> None:
        footer = footer_html(reading)
        if picture is not None:
            self._image.value = picture
            self._image.layout.display = None
            self._image.remove_class("dsopt-faded")
        elif previous is not None:
            self._image.add_class("dsopt-faded")
            footer += paragraph("caption", "The faint picture is the previous answer.")
        self._headline.value = headline_html(reading, previous)
        self._footer.value = footer
        self.day.value = _PLAY_HINT


def _grid(widgets: list[ipywidgets.Widget]) -> ipywidgets.GridBox:
    columns = "repeat(auto-fill, minmax(min(295px, 100%), 1fr))"
    grid = ipywidgets.GridBox(widgets, layout={"grid_template_columns": columns, "grid_gap": "0 10px"})
    grid.add_class("dsopt-controls")
    return grid
