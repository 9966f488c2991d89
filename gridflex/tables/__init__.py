"""Reads tables as people save them, and writes result files whole or not at all."""

from gridflex.tables.options import ReadOptions
from gridflex.tables.reading import read_table
from gridflex.tables.results import csv_bytes, parse_result_csv, read_result_csv, time_column
from gridflex.tables.table import Table
from gridflex.tables.text import read_text
from gridflex.tables.transaction import recover_files, write_files
from gridflex.tables.xlsx import xlsx_bytes

__all__ = [
    "ReadOptions",
    "Table",
    "csv_bytes",
    "parse_result_csv",
    "read_result_csv",
    "read_table",
    "read_text",
    "recover_files",
    "time_column",
    "write_files",
    "xlsx_bytes",
]
