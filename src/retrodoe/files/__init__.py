"""Files as people keep them, in and out."""

from retrodoe.files.describe import describe_columns
from retrodoe.files.reading import format_of, header_of, is_large, read, scan
from retrodoe.files.replace import check_target, replacing
from retrodoe.files.writing import csv_text, write_table

__all__ = [
    "check_target",
    "csv_text",
    "describe_columns",
    "format_of",
    "header_of",
    "is_large",
    "read",
    "replacing",
    "scan",
    "write_table",
]
