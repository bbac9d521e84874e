"""Sizes past which work is refused at once. docs/limits.md explains them to users."""

FORMULA_LENGTH = 10_000
FORMULA_NESTING = 50
BASIS_TERMS = 500
POLY_DEGREE = 10
PREDICTORS = 40
LEVELS = 256  # a level is stored in one byte
FACTOR_LEVELS = 256
BLOCK_COLUMNS = 500
FREQUENCY = 10**12  # rows that a table of counts stands for
ABSORBED_ROWS = 20_000_000  # that are gathered in memory from a stream or from Dask
STRATA = 100_000  # that have a baseline each
RETAINED_TERMS = 5_000
TABLE_ENTRIES = 20_000_000  # over all retained terms
DENSE_CELLS = 2_000_000  # for the rules that fill every cell one by one
STREAMED_CELLS = 2_000_000  # occupied cells, when the rows are not in memory
EXCERPT_ROWS = 1_000_000  # that a default fit keeps of a stream or a Dask frame,
EXCERPT_VALUES = 2**24  # or fewer if they have many columns
LISTED_CELLS = 2_000_000
UNPACKED_BYTES = 64 * 1024**2  # a compressed file may unpack to this,
UNPACKED_RATIO = 200  # or to this many times its size
SHEET_CELLS = 5_000_000  # a sheet may span this many cells,
SHEET_RATIO = 20  # or this many for each that is filled
MODEL_FILE_BYTES = 2 * 1024**3
