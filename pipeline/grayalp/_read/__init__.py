"""Read inputs as batches of spelled keys.

Each format yields `Cells`, the wanted columns of some rows, and `records` turns those into keys,
counts and units by rules that all formats share. How a row is read follows from the options and
from the file's name, signature and header, never from another row.
"""

from grayalp._read.elements import from_elements
from grayalp._read.key_file import read_keys
from grayalp._read.records import Dropped, Records
from grayalp._read.splits import Split, read, split_inputs

__all__ = ["Dropped", "Records", "Split", "from_elements", "read", "read_keys", "split_inputs"]
