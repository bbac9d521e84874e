"""Files as people keep them, in and out."""

from retrodoe.files.describe import describe_columns
from retrodoe.files.options import READ_OPTIONS, missing_option
from retrodoe.files.reading import is_large, is_plain_parquet, pieces, read, scan
from retrodoe.files.replace import check_target, replacing
from retrodoe.files.writing import csv_text, write_table

__all__ = [
    "READ_OPTIONS",
    "check_target",
    "csv_text",
    "describe_columns",
    "is_large",
    "is_plain_parquet",
    "missing_option",
    "pieces",
    "read",
    "replacing",
    "scan",
    "write_table",
]
