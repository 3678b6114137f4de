"""Writing measured tables into the docs."""

import re
from collections.abc import Iterator
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"
Table = Iterator[list[str]]  # The header, then the rows.


def publish(page: str, name: str, table: Table) -> None:
    """Print the table, and put it between the page's comments `name` and `/name`."""
    header, *rows = table
    text = "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))
    print(text, flush=True)
    between = f"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)"
    rewritten, found = re.subn(between, lambda _: text, (DOCS / page).read_text())
    if found != 1:
        raise SystemExit(f"docs/{page} has no place for the table {name!r}")
    (DOCS / page).write_text(rewritten)
