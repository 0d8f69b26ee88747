"""Reads cyclers' exports, loggers' tables and spreadsheets; writes Battery Data Format and tables of results."""

from instruments.files.bdf import bdf_csv_blocks, write_bdf
from instruments.files.columns import COLUMN_SETTINGS, FileColumn
from instruments.files.cycler_file import CyclerFile
from instruments.files.join import join_recordings
from instruments.files.options import ReadOptions
from instruments.files.reader import peek_columns, read_file
from instruments.files.tables import table_csv_blocks, tables_xlsx_blocks

__all__ = [
    "COLUMN_SETTINGS",
    "CyclerFile",
    "FileColumn",
    "ReadOptions",
    "bdf_csv_blocks",
    "join_recordings",
    "peek_columns",
    "read_file",
    "table_csv_blocks",
    "tables_xlsx_blocks",
    "write_bdf",
]
