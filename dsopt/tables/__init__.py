"""Any table of a user's, read as typed columns. Of these names, only `dsopt.read_table` is public."""

from dsopt.tables.columns import Column, Kind, Layout, Taken
from dsopt.tables.labels import Keys, in_order_of
from dsopt.tables.options import FILE_OPTIONS, FileOptions, TableFile, TableLike, is_table
from dsopt.tables.pieces import read_table
from dsopt.tables.preview import column_values, peek, propose, sheets_of
from dsopt.tables.reader import read_cell, read_cells, read_columns
from dsopt.tables.reading import Reading

__all__ = [
    "FILE_OPTIONS",
    "Column",
    "FileOptions",
    "Keys",
    "Kind",
    "Layout",
    "Reading",
    "TableFile",
    "TableLike",
    "Taken",
    "column_values",
    "in_order_of",
    "is_table",
    "peek",
    "propose",
    "read_cell",
    "read_cells",
    "read_columns",
    "read_table",
    "sheets_of",
]
