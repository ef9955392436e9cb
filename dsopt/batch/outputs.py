"""What a notebook calls to show a result and, under `dsopt run`, to keep it."""

import io
import os
import re
import sys
import tempfile
from functools import cache
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from dsopt.batch.records import RUN_RECORD
from dsopt.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# `dsopt run` tells the kernel through this variable where its outputs go.
FOLDER_VARIABLE = "DSOPT_RUN_FOLDER"
# An output's metadata holds under this key what the command should print.
TEXT_KEY = "dsopt_text"
_MOST_ROWS = 100


def show_text(value: object) -> None:
    """Display a value or a sentence. `dsopt run` also prints it in the terminal, as `print` would."""
    from IPython.display import display

    if isinstance(value, str):
        bundle = {"text/plain": value, "text/html": f'<p style="white-space: pre-line">{escape(value)}</p>'}
        bundle["text/html"] = f'<div class="tex2jax_ignore mathjax_ignore">{bundle["text/html"]}</div>'
        display(bundle, raw=True, metadata={TEXT_KEY: value})
    else:
        display(value, metadata={TEXT_KEY: str(value)})


def show_table(name: str, frame: "pd.DataFrame | pd.Series") -> None:
    """Display a table. Under `dsopt run`, also keep it as tables/NAME.csv."""
    from IPython.display import display

    from dsopt.export import write_csv

    _check_name(name)
    table = _as_frame(frame)
    if FOLDER_VARIABLE in os.environ:
        write_csv(table, output_path(f"tables/{name}.csv"))
    if type(frame).__name__ == "Styler":
        display(frame)
        return
    # A notebook's own display would cut long text short, and number the rows from 0.
    counts_rows = table.index.names == [None] and table.index.dtype.kind in "iu"
    page = table.to_html(
        index=not counts_rows, na_rep="", float_format=_for_reading, max_rows=_MOST_ROWS, border=0
    )
    more = f"<p>{len(table):,} rows in all.</p>" if len(table) > _MOST_ROWS else ""
    display({"text/plain": repr(frame), "text/html": page + more}, raw=True)


def _for_reading(number: float) -> str:
    return f"{number:,.0f}" if 1e5 <= abs(number) < 1e12 else f"{number:.5g}"


def show_figure(name: str, figure: "Figure | Axes") -> None:
    """Display a figure once and close it. Under `dsopt run`, also keep it as figures/NAME.png."""
    import matplotlib.pyplot as plt
    from IPython.display import Image, display

    _check_name(name)
    whole = _whole_figure(figure)
    picture = io.BytesIO()
    whole.savefig(picture, format="png", bbox_inches="tight")
    # Closed, it is not shown a second time by the inline backend when the cell ends.
    plt.close(whole)
    if FOLDER_VARIABLE in os.environ:
        output_path(f"figures/{name}.png").write_bytes(picture.getvalue())
    display(Image(picture.getvalue(), format="png", alt=name))


def output_path(name: str) -> Path:
    """Where to save a further file: in the run's folder under `dsopt run`, else in a temporary folder.

    Nobody would find the temporary folder, so a notebook then shows the path.
    """
    for part in name.split("/") if isinstance(name, str) else [name]:
        _check_name(part)
    if name == RUN_RECORD:
        raise InputError(f"name is {name!r}, which is the run's own record; choose another")
    path = Path(os.environ.get(FOLDER_VARIABLE) or _scratch_folder(), name)
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.environ.get(FOLDER_VARIABLE) and "ipykernel" in sys.modules:
        show_text(f"{name} is saved as {path}. That folder is temporary, so copy what you want to keep.")
    return path


@cache
def _scratch_folder() -> str:
    return tempfile.mkdtemp(prefix="dsopt-")


def _check_name(name: str) -> None:
    if not isinstance(name, str) or not re.fullmatch(r'[^\x00-\x1f/\\:*?"<>|]+', name) or name in (".", ".."):
        raise InputError(
            f'name is {name!r}; it must be a file name such as "costs", with none of / \\ : * ? " < > |'
        )


def _as_frame(table: object) -> "pd.DataFrame":
    import pandas as pd

    # A Styler holds its frame in `data`.
    frame = getattr(table, "data", None) if type(table).__name__ == "Styler" else table
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise InputError(f"frame is a {type(table).__name__}; it must be a pandas DataFrame or Series")
    frame = pd.DataFrame(frame)
    # `write_csv` leaves out an index of whole numbers unless it has a name.
    if frame.index.names == [None] and not frame.index.equals(pd.RangeIndex(len(frame))):
        return frame.rename_axis("index")
    return frame


def _whole_figure(drawn: object) -> "Figure":
    """The figure that holds an Axes, an array of them, a subfigure or a seaborn grid."""
    import numpy as np
    from matplotlib.figure import Figure

    part = np.ravel(drawn)[0] if isinstance(drawn, np.ndarray | list | tuple) and len(drawn) else drawn
    whole = getattr(getattr(part, "figure", None), "figure", None)
    if not isinstance(whole, Figure):
        raise InputError(f"figure is a {type(drawn).__name__}; it must be a Matplotlib Figure or Axes")
    return whole
