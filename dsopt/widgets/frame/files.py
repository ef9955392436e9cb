"""A user's file on its way in, and a table on its way out. Neither is written to the user's folders."""

import base64
import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from pathlib import Path

import ipywidgets
import traitlets

from dsopt.errors import InputError
from dsopt.widgets.frame.controls import Control
from dsopt.widgets.frame.readout import paragraph


@dataclass(frozen=True, eq=False)
class Upload:
    """An open file that can be read again and again. In a script it stands as its name."""

    name: str
    content: bytes

    def read(self, size: int) -> bytes:
        return self.content[:size]

    def __repr__(self) -> str:
        return repr(self.name)


def on_upload(button: ipywidgets.FileUpload, take: Callable[[list[Upload]], None]) -> None:
    """Hand each upload to `take`. The button is emptied, or it would hold a second copy."""

    def uploaded(_change: object) -> None:
        if files := [Upload(file["name"], bytes(file["content"])) for file in button.value]:
            button.value = ()
            take(files)

    button.observe(uploaded, "value")


class _FileBox(ipywidgets.HBox):
    """`value` is a path, or the latest upload."""

    value = traitlets.Any()

    def __init__(self) -> None:
        self._name = ipywidgets.HTML(layout={"align_self": "center", "margin": "0 8px"})
        button = ipywidgets.FileUpload(
            description="Upload a history",
            tooltip="CSV, Excel, ODS or Parquet, up to 10 MB. Pass a larger file as file=.",
            layout={"width": "auto", "flex": "none"},
        )
        super().__init__([button, self._name])
        on_upload(button, self._uploaded)

    def _uploaded(self, files: list[Upload]) -> None:
        self.value = files[0]

    @traitlets.observe("value")
    def _show_name(self, change: traitlets.Bunch) -> None:
        name = change.new.name if isinstance(change.new, Upload) else os.path.basename(change.new)
        self._name.value = paragraph("file", name)


def file_box() -> Control:
    def encode(name: str, setting: object) -> str | Upload:
        if isinstance(setting, str | os.PathLike):
            return os.fsdecode(setting)
        if not isinstance(setting, Upload):
            raise InputError(
                f"{name} is a {type(setting).__name__}; it must be the path of a CSV, TSV or XLSX file."
            )
        return setting

    return Control(_FileBox(), encode)


def version_of(file: str | Upload) -> object:
    """A value that changes whenever the file's content may have."""
    if isinstance(file, Upload):
        return None
    try:
        status = os.stat(os.path.expanduser(file))
    except (OSError, ValueError):
        return object()
    return status.st_mtime_ns, status.st_size


def bytes_link(label: str, name: str, content: bytes) -> str:
    """A link that holds the file itself, so that it works wherever the kernel runs."""
    address = f"data:application/octet-stream;base64,{base64.b64encode(content).decode()}"
    return f'<a download="{escape(name)}" href="{address}">{escape(label)}</a>'


def download_link(label: str, name: str, write: Callable[[Path], Path]) -> str:
    """A `bytes_link` to the file that `write` makes."""
    with tempfile.TemporaryDirectory() as folder:
        return bytes_link(label, name, write(Path(folder, name)).read_bytes())
