"""Tables of pandas, Polars, Arrow and DuckDB behind one interface. It imports none of them."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from grayalp._errors import UsageError

# Arrow would get these DuckDB types as their stored bytes, or without their sign or their zone.
DUCKDB_TYPES_AS_TEXT = ("BIGNUM", "BIT", "HUGEINT", "UHUGEINT", "TIME WITH TIME ZONE")


@dataclass(frozen=True)
class Column:
    field: pa.Field
    values: pa.ChunkedArray | list[Any]
    """A list for Python objects. Arrow would infer one type for them all, and respell some."""


@dataclass(frozen=True)
class Frame:
    names: list[str]
    columns: Callable[[Sequence[int]], list[Column]]
    """The columns at some distinct positions. Each call runs a lazy table, for those alone."""


def as_frame(table: Any, *, with_index: bool = False) -> Frame | None:
    """None for what is not a table. `with_index` adds the named levels of a pandas index."""
    if _is(table, "pandas", "DataFrame"):
        named = [name for name in table.index.names if name is not None and name not in table]
        levels = [(name, table.index.get_level_values(name)) for name in named if with_index]
        return _of_pandas([*table.items(), *levels])
    if _is(table, "pandas", "MultiIndex"):
        return _of_pandas(list(table.to_frame(index=False, allow_duplicates=True).items()))
    if _is(table, "polars", "DataFrame") or _is(table, "polars", "LazyFrame"):
        return Frame(table.collect_schema().names(), partial(_from_polars, table))
    if _is(table, "duckdb", "DuckDBPyRelation"):
        return Frame(table.columns, partial(_from_duckdb, table))
    if isinstance(table, pa.RecordBatch | pa.RecordBatchReader):
        table = pa.table(table)
    if isinstance(table, pa.Table):
        return Frame(table.column_names, lambda positions: _from_arrow(table.select(positions)))
    return None


def _is(value: object, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def pandas_column(values: Any) -> Column | None:
    """None for what is not a pandas column."""
    if not any(_is(values, "pandas", name) for name in ("Series", "Index", "Categorical")):
        return None
    return _from_pandas(getattr(values, "name", None) or "key", values)


def _of_pandas(items: list[tuple[Any, Any]]) -> Frame:
    return Frame(
        [str(name) for name, _ in items],
        lambda positions: [_from_pandas(*items[at]) for at in positions],
    )


def _from_pandas(name: object, values: Any) -> Column:
    pandas = sys.modules["pandas"]
    kind = getattr(values.dtype, "categories", values).dtype
    if str(kind) == "object":
        return Column(pa.field(str(name), pa.large_string()), list(values))
    if isinstance(kind, pandas.PeriodDtype):
        values = pandas.Categorical(values).rename_categories(str)
    try:
        array = pa.array(pandas.Series(values, copy=False))
    except (pa.ArrowException, TypeError, NotImplementedError):
        raise _unreadable(str(name), kind) from None
    chunks = array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
    return Column(pa.field(str(name), array.type), chunks)


def _from_polars(table: Any, positions: Sequence[int]) -> list[Column]:
    polars, schema = sys.modules["polars"], list(table.collect_schema().items())
    chosen, oldest = [], polars.CompatLevel.oldest()
    for at in positions:
        name, kind = schema[at]
        if kind == polars.Object:  # Arrow would get the addresses of the objects.
            raise _unreadable(name, kind)
        wide = str(kind) in ("Int128", "UInt128")
        chosen.append(polars.nth(at).cast(polars.String) if wide else polars.nth(at))
    return _from_arrow(table.lazy().select(chosen).collect().to_arrow(compat_level=oldest))


def _from_duckdb(relation: Any, positions: Sequence[int]) -> list[Column]:
    as_text = [str(kind) in DUCKDB_TYPES_AS_TEXT for kind in relation.types]
    chosen = ", ".join(f"#{at + 1}" + ("::VARCHAR" if as_text[at] else "") for at in positions)
    table = relation.project(chosen).to_arrow_table()
    return _from_arrow(table.rename_columns([relation.columns[at] for at in positions]))


def _from_arrow(table: pa.Table) -> list[Column]:
    return list(map(Column, table.schema, table.columns))


def _unreadable(name: str, kind: object) -> UsageError:
    return UsageError(f"The column {name!r} has the type {kind}. Convert it to text or integers.")
