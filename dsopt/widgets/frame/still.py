"""The picture that stands in for an explorer where no kernel is behind it, as in a notebook saved and reopened.

Jupyter saves only a reference to a widget, and shows an error once that leads nowhere. So the picture is an output
of its own, before the widget's. The live widget hides the picture, and the picture hides a widget that is dead.
"""

import base64
import secrets
from html import escape

from IPython.display import DisplayHandle, display

_OUTPUT = ".jp-OutputArea-child"
_HIDE_DEAD_WIDGET = f"{_OUTPUT}:has(.dsopt-still) + {_OUTPUT}:not(:has(.dsopt)) {{ display: none; }}"


class Still:
    def __init__(self) -> None:
        self._name = f"dsopt-still-{secrets.token_hex(4)}"
        self._outputs: list[DisplayHandle] = []

    @property
    def hiding_style(self) -> str:
        """For the live widget to carry."""
        return f"<style>.{self._name}, {_OUTPUT}:has(.{self._name}) {{ display: none; }}</style>"

    def show(self, title: str, said: str, picture: bytes | None) -> None:
        bundle = {"text/plain": f"{title} {said}"}
        image = ""
        if picture is not None:
            bundle["image/png"] = base64.b64encode(picture).decode()
            image = (
                f'<img src="data:image/png;base64,{bundle["image/png"]}" alt="{escape(title)}" width="880">'
            )
        bundle["text/html"] = (
            f'<div class="dsopt-still {self._name} tex2jax_ignore mathjax_ignore"><style>{_HIDE_DEAD_WIDGET}</style>'
            f"<p><b>{escape(title)}</b> {escape(said)}</p>{image}"
            "<p><i>This is the explorer's first picture. Run the notebook to move its controls.</i></p></div>"
        )
        if output := display(bundle, raw=True, display_id=True):
            self._outputs.append(output)

    def remove(self) -> None:
        while self._outputs:
            self._outputs.pop().update({"text/plain": ""}, raw=True)
