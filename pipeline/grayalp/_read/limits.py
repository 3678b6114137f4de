"""Stated limits, set well above real use. They bound the memory that one odd row can take."""

# A row of a text file, without its line end. Splitting a CSV file looks this far ahead.
ROW_BYTES = 4 << 20
# One part of a key, or a unit.
KEY_BYTES = 1 << 20
# Objects and arrays inside one another in a JSON row.
JSON_DEPTH = 512
# Columns of a CSV file.
COLUMNS = 1 << 16
# The footer of a Parquet input, which every worker parses.
FOOTER_BYTES = 256 << 20

# Larger counts are read as this, which is above any --max-count and can still be added to.
LARGEST_COUNT = 1 << 62

BATCH_ROWS = 1 << 20
BATCH_BYTES = 64 << 20


def in_words(size: int) -> str:
    return f"the limit of {size >> 20} MiB"
