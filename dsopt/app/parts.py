"""What a page is made of: messages, headed steps, labelled controls and folds."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Literal

import ipywidgets

from dsopt.errors import Finding, InputError


def message(kind: Literal["text", "hint", "warning", "error"], words: str) -> str:
    """HTML for plain text."""
    role = ' role="alert"' if kind == "error" else ""
    return f'<p class="dsopt-{kind} tex2jax_ignore mathjax_ignore"{role}>{escape(words)}</p>'


def text(words: str) -> ipywidgets.HTML:
    return ipywidgets.HTML(message("text", words))


def step(title: str, *children: ipywidgets.Widget) -> ipywidgets.VBox:
    """A part of a page under a heading, such as "1. Past visits"."""
    return ipywidgets.VBox([ipywidgets.HTML(f"<h2>{escape(title)}</h2>"), *children])


def row(*children: ipywidgets.Widget) -> ipywidgets.Box:
    """Widgets side by side, on as many lines as they need."""
    return ipywidgets.Box(children, layout={"flex_flow": "row wrap"})


def set_visible(widget: ipywidgets.DOMWidget, visible: bool) -> None:
    widget.layout.display = None if visible else "none"


def set_class(widget: ipywidgets.DOMWidget, name: str, present: bool) -> None:
    if present:
        widget.add_class(name)
    else:
        widget.remove_class(name)


def upload_button(label: str, *, several: bool = False, style: str = "primary") -> ipywidgets.FileUpload:
    return ipywidgets.FileUpload(
        description=label, tooltip=label, icon="", multiple=several, button_style=style
    )


def trouble_of(error: Exception) -> Finding:
    """What to show for an error, which would be shown nowhere if it escaped a widget's callback."""
    if isinstance(error, InputError):
        return error.finding
    return Finding("bug", f"dsopt failed, through no fault of yours: {type(error).__name__}: {error}")


class Field(ipywidgets.VBox):
    """Something under a `label` that a message can name and point at."""

    label = ""
    fold: "Fold | None" = None

    def point_at(self, pointed: bool) -> None:
        set_class(self, "dsopt-pointed", pointed)
        if pointed and self.fold is not None:
            self.fold.set_open(True)

    def shown(self, value: object) -> str:
        """A value that a message suggests, as this field offers it."""
        return f"“{value}”"


class Labelled(Field):
    """One control, with its label above it and a line of help below."""

    def __init__(self, label: str, control: ipywidgets.DOMWidget, hint: str = "") -> None:
        self.label = label
        self.control = control
        self.hint = ipywidgets.HTML()
        # A widget's own description is tied to its input, so screen readers announce it.
        control.description = label
        control.add_class("dsopt-control")
        super().__init__([control, self.hint])
        self.add_class("dsopt-field")
        self.set_hint(hint)

    def set_hint(self, hint: str) -> None:
        self.hint.value = message("hint", hint) if hint else ""


def worded(finding: Finding, fields: Mapping[str, Field], labels: Mapping[str, str]) -> str:
    """A finding in the page's words. `fields` and their `labels` are by argument, and those that it names light up."""
    for name in (finding.control, *(name for remedy in finding.remedies for name in remedy.arguments)):
        if name in fields:
            fields[name].point_at(True)
    return finding.on_a_page(labels, lambda name, value: fields[name].shown(value))


class Fold(ipywidgets.VBox):
    """Controls that few people need, behind a button. An Accordion would not open by keyboard."""

    def __init__(self, title: str, fields: Iterable[Field]) -> None:
        self._button = ipywidgets.Button(description=title)
        self._button.add_class("dsopt-fold")
        self._button.on_click(lambda _: self.set_open(not self.is_open))
        self._inside = row(*fields)
        for field in self._inside.children:
            field.fold = self
        super().__init__([self._button, self._inside])
        self.set_open(False)

    def set_open(self, is_open: bool) -> None:
        self.is_open = is_open
        set_class(self._button, "dsopt-open", is_open)
        set_visible(self._inside, is_open)
