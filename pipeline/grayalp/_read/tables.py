"""Choose the wanted columns of Arrow data, struct fields included."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import pyarrow as pa

from grayalp._errors import InputError
from grayalp._keys import binary, columns, extensions
from grayalp._keys.matching import fitting
from grayalp._options.inputs import InputOptions
from grayalp._read import counts, headers
from grayalp._read.cells import as_operand

Path = tuple[str, ...]


@dataclass(frozen=True)
class Selection:
    wanted: list[headers.Wanted]
    origins: list[headers.Origin]
    paths: dict[int, Path]
    """For each origin that is a field, the names that lead to it."""
    fields: dict[int, pa.Field]

    def pick(self, batch: pa.RecordBatch) -> dict[int, pa.Array]:
        return {
            at: binary.without_views(extensions.shown(_field(batch, path), self.fields[at]))
            for at, path in self.paths.items()
        }

    def arrange(self, read: Mapping[int, pa.Array], rows: int) -> list[pa.Array]:
        """The wanted columns, from the fields that were picked and from the folders."""
        arranged = headers.arrange(self.origins, read, rows)
        for at, (column, origin) in enumerate(zip(self.wanted, self.origins, strict=True)):
            if origin == b"":  # A null has no type, so it fits any expression.
                arranged[at] = pa.nulls(rows)
            elif isinstance(origin, bytes) and column.is_operand:
                arranged[at] = as_operand(arranged[at])
        return arranged

    def empty(self) -> list[pa.Array]:
        """The wanted columns with no rows, which shows their types."""
        kinds = {at: extensions.shown_type(field) for at, field in self.fields.items()}
        return self.arrange({at: binary.without_views(pa.nulls(0, kinds[at])) for at in kinds}, 0)


def select(
    schema: pa.Schema,
    source: str,
    options: InputOptions,
    folders: Mapping[str, bytes],
    *,
    can_define: bool = True,
) -> Selection:
    """Raises if a wanted column is missing, or has a type that it cannot have."""
    found, wanted = list(_walk(schema, ())), headers.wanted(options)
    names = [".".join(path) for path, _ in found]
    for column in wanted:
        if can_define and not fitting(column.name, [*names, *folders]):
            _refuse_field_of_collection(column, source, zip(names, found, strict=True))
    origins = headers.locate(options, source, names, folders)
    paths, fields = {}, {}
    for column, at in zip(wanted, origins, strict=True):
        if isinstance(at, int):
            paths[at], fields[at] = found[at]
            if reason := refusal(column, fields[at], can_define=can_define):
                raise InputError(f"{source}: the column {column.name!r} {reason}.")
    return Selection(wanted, origins, paths, fields)


def refusal(column: headers.Wanted, field: pa.Field, *, can_define: bool = True) -> str | None:
    """Why a field cannot serve as a wanted column, with the remedy. None if it can."""
    kind = extensions.shown_type(field)
    if (reason := extensions.refusal(field)) or column.is_operand:
        return reason
    if can_define and (remedy := _collection_remedy(column.flag, column.name, kind)):
        return f"is nested: it is {remedy}"
    return counts.refusal(kind) if column.is_count else columns.refusal(kind)


def _refuse_field_of_collection(
    column: headers.Wanted, source: str, found: Iterable[tuple[str, tuple[Path, pa.Field]]]
) -> None:
    for name, (_, field) in found:
        inner = column.name.removeprefix(f"{name}.")
        if inner != column.name:
            flag = "--key" if column.is_operand else column.flag
            if remedy := _collection_remedy(flag, name, field.type, inner):
                raise InputError(f"{source} has no column {column.name!r}: {name!r} is {remedy}.")


def _collection_remedy(flag: str, name: str, kind: pa.DataType, inner: str = "") -> str | None:
    """What a list or a map is, and how to take a value from it. None for any other type."""
    name = name if name.replace(".", "_").isidentifier() else f'\\"{name}\\"'
    if pa.types.is_map(kind):
        entry = f"{name}['{inner or 'NAME'}']"
        return f'a map. Take one entry with `--define "entry={entry}" {flag} entry`'
    if not isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        return None
    fields = (
        [field.name for field in kind.value_type] if pa.types.is_struct(kind.value_type) else []
    )
    if inner and inner not in fields and fields == ["key", "value"]:
        value = kind.value_type["value"].type  # GA4 has a field in it for each type.
        inside = list(value) if pa.types.is_struct(value) else []
        field = next((f".{each.name}" for each in inside if columns.holds_bytes(each.type)), "")
        entry = f"[p.value{field} FOR p IN {name} IF p.key = '{inner}'][1]"
        return f'a list of keys and values. Take one with `--define "entry={entry}" {flag} entry`'
    field = f".{inner or fields[0]}" if inner or fields else ""
    first = f'Take its first item with `--define "item={name}[1]{field}" {flag} item`'
    every = f', or every item with `--define "item=unnest({name}){field}"` and a --privacy-unit'
    return f"a list. {first}{'' if flag == '--privacy-unit' else every}"


def _walk(fields: Iterable[pa.Field], above: Path) -> Iterator[tuple[Path, pa.Field]]:
    for field in fields:
        yield (*above, field.name), field
        if pa.types.is_struct(field.type) and not extensions.name_of(field):
            yield from _walk(field.type, (*above, field.name))


def _field(batch: pa.RecordBatch, path: Path) -> pa.Array:
    column = batch.column(path[0])
    for name in path[1:]:
        # Unlike `field`, `flatten` passes a null struct on to its fields.
        column = column.flatten()[column.type.get_field_index(name)]
    return column


def check_indices(column: pa.DictionaryArray) -> None:
    """Arrow does not check the indices of a damaged page, and a kernel would read out of bounds."""
    found = binary.indices_of(column.drop_null() if column.null_count else column)
    if len(found) and not 0 <= found.min() <= found.max() < len(column.dictionary):
        raise OSError("an index lies outside its dictionary")
