"""Files as people keep them, in and out."""

from retrodoe.data.files.describe import describe_columns
from retrodoe.data.files.reading import header_of, is_large, read, scan
from retrodoe.data.files.replace import replacing
from retrodoe.data.files.writing import csv_text, write_table

__all__ = [
    "csv_text",
    "describe_columns",
    "header_of",
    "is_large",
    "read",
    "replacing",
    "scan",
    "write_table",
]
