"""Choose the wanted columns of Arrow data, struct fields included."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import pyarrow as pa

from grayalp._errors import InputError
from grayalp._keys import binary, columns, extensions
from grayalp._options.inputs import InputOptions
from grayalp._read import counts, headers

Path = tuple[str, ...]


@dataclass(frozen=True)
class Selection:
    origins: list[headers.Origin]
    paths: dict[int, Path]
    """For each origin that is a field, the names that lead to it."""
    fields: dict[int, pa.Field]

    def pick(self, batch: pa.RecordBatch) -> dict[int, pa.Array]:
        return {
            at: extensions.shown(_field(batch, path), self.fields[at])
            for at, path in self.paths.items()
        }


def select(
    schema: pa.Schema, source: str, options: InputOptions, folders: Mapping[str, bytes]
) -> Selection:
    """Raises if a wanted column is missing, or has a type that it cannot have."""
    found = list(_walk(schema, ()))
    origins = headers.locate(options, source, [".".join(path) for path, _ in found], folders)
    paths, fields = {}, {}
    for column, at in zip(headers.wanted(options), origins, strict=True):
        if isinstance(at, int):
            paths[at], fields[at] = found[at]
            refusal = counts.refusal if column.is_count else columns.refusal
            if reason := extensions.refusal(fields[at]) or refusal(
                extensions.shown_type(fields[at])
            ):
                raise InputError(f"{source}: the column {column.name!r} {reason}.")
    return Selection(origins, paths, fields)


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
    """Arrow passes on the indices of a damaged page unchecked, and kernels will follow them."""
    found = binary.indices_of(column.drop_null() if column.null_count else column)
    if len(found) and not 0 <= found.min() <= found.max() < len(column.dictionary):
        raise OSError("an index lies outside its dictionary")
