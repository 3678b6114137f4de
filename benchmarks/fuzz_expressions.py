"""Look for a DuckDB function whose result for one row depends on the other rows of its batch.

The guarantee assumes that there is none. Run this after a change of DuckDB's version:

python benchmarks/fuzz_expressions.py [SEED]
"""

import random
import sys

import numpy as np
import pyarrow as pa

from grayalp._errors import UsageError
from grayalp._keys import binary
from grayalp._options.inputs import InputOptions
from grayalp._shape import ExpressionError, engine, program_of, shape

ROWS = 24
TIMES = ["2024-03-10 07:30:00", "2024-07-01 00:00:00 Asia/Tokyo", "1500-01-01", "infinity", "x"]
NUMBERS = ["0", "1", "2", "-3", "12", "x"]
LISTS = ["[]", "[3, 1, 2, 1]", "[2, NULL]", "[9, 8, 7, 6, 5, 4, 3]"]
DOCUMENTS = ['{"a": [1, 2], "b": null}', "[1]", "{"]
WORDS = ["", "a", "aÉb a", "(a+)", "%Y", "$.a", "day", "month", "UTC", "America/New_York", "Japan"]
CELLS = {
    **dict.fromkeys(("VARCHAR", "BLOB", "ANY", "T"), WORDS + TIMES[:2] + DOCUMENTS[:1]),
    **dict.fromkeys(("BIGINT", "INTEGER", "DOUBLE"), NUMBERS),
    **dict.fromkeys(("DATE", "TIMESTAMP", "TIMESTAMP WITH TIME ZONE"), TIMES),
    **dict.fromkeys(("ANY[]", "T[]", "VARCHAR[]", "BIGINT[]"), LISTS),
    "BOOLEAN": ["true", "false"],
    "INTERVAL": ["1 day", "1 month", "-90 minutes", "x"],
    "JSON": DOCUMENTS,
}
GENERIC = {"ANY": "VARCHAR", "T": "VARCHAR", "ANY[]": "VARCHAR[]", "T[]": "VARCHAR[]"}


def results(program, columns, order):
    """The value of each row that does not fail, when the rows come in that order."""
    inputs = {name: column.take(order) for name, column in columns.items()}
    shaped = shape(program, inputs, np.ones(len(order), bool))
    (values,) = shaped.defined.values()
    return dict(zip(np.array(order)[shaped.rows], binary.decoded(values).to_pylist(), strict=True))


def main(seed: int) -> int:
    chance, tried, faults = random.Random(seed), 0, 0
    listed = "SELECT DISTINCT function_name, parameter_types FROM duckdb_functions()"
    query = f"{listed} WHERE function_type = 'scalar' AND function_name NOT LIKE '%collate%'"
    for name, kinds in sorted(engine.connection().execute(query).fetchall()):
        if not kinds or not set(kinds) <= set(CELLS):
            continue
        operands = ", ".join(f"c{at}::{GENERIC.get(kind, kind)}" for at, kind in enumerate(kinds))
        sql = f'"{name}"({operands})::VARCHAR'
        cells = [chance.choices([*CELLS[kind], None], k=ROWS) for kind in kinds]
        columns = {f"c{at}": pa.array(each, pa.string()) for at, each in enumerate(cells)}
        try:
            program = program_of(InputOptions(key="k", define={"k": sql}))
            together = results(program, columns, list(range(ROWS)))
        except (UsageError, ExpressionError):
            continue  # It is refused, or it needs a constant.
        tried += 1
        # Without the rows that fail, DuckDB takes the batch whole and not row by row.
        sound = chance.sample(sorted(together), len(together))
        for order in filter(None, [sound, sound[::-1], *([row] for row in range(4))]):
            expected = {row: together[row] for row in order if row in together}
            if results(program, columns, order) != expected:
                print(f"{sql} depends on other rows, among {list(zip(*cells, strict=True))}")
                faults += 1
                break
    print(f"{tried} overloads were tried, and {faults} depend on other rows.")
    return faults


if __name__ == "__main__":
    sys.exit(bool(main(int(sys.argv[1]) if sys.argv[1:] else 0)))
