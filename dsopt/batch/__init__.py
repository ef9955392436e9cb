"""Notebooks in batch: what a notebook calls to have its results kept, and how to read them back.

The command itself is `dsopt.cli`. Importing this package loads neither Papermill nor Dask.
"""

from dsopt.batch.outputs import output_path, show_figure, show_table, show_text
from dsopt.batch.recorded import show_recorded
from dsopt.batch.runs import Run, read_run, read_runs
from dsopt.batch.shipped import sample_path

__all__ = [
    "Run",
    "output_path",
    "read_run",
    "read_runs",
    "sample_path",
    "show_figure",
    "show_recorded",
    "show_table",
    "show_text",
]
