"""A release in plain words: who is protected, where the budget went, and what error to expect."""

from dataclasses import asdict, dataclass
from typing import Any

from grayalp._format.footer import Footer
from grayalp._lookup.file import ReleaseFile
from grayalp._mechanisms.reader import Accuracy, Reader

_PURPOSES = {
    "counts": "on the counts",
    "sizing": "on sizing the shards",
    "bound": "on choosing the bound",
    "heavy": "on choosing the heavy keys",
    "names": "on choosing the names",
}


@dataclass(frozen=True)
class Account:
    """A release that exists, or one that is planned."""

    reader: Reader[Any]
    table: Accuracy  # The error of a key whose count is not stored.
    size: int | None


def of_file(file: ReleaseFile) -> Account:
    """Its error is that at the load which the first row group shows."""
    return Account(file.reader, file.reader.accuracy(file.group(0)), file.size)


def in_words(account: Account) -> dict[str, str]:
    """Sentences by heading."""
    footer, size = account.reader.footer, account.size
    privacy = footer.privacy
    spent = [f"{part:.4g} {_PURPOSES[name]}" for name, part in privacy.spent.items() if part]
    words = {
        "Guarantee": f"pure ε-differential privacy, with ε = {privacy.epsilon:g}",
        "Protects": _protects(footer),
        "Budget": "ε: " + ", ".join(spent),
        "Error": _error(account),
        "Keys": _keys(account.reader),
    }
    if privacy.delta:
        words["Guarantee"] = (
            f"(ε, δ)-differential privacy, with ε = {privacy.epsilon:g} and δ = {privacy.delta:g}"
        )
        words["Budget"] += f". δ: all {_PURPOSES['names']}"
    if size is not None:
        words["Size"] = f"{size / 1e6:,.2f} MB" if size >= 10**6 else f"{size / 1e3:.0f} kB"
    return words


def as_json(account: Account) -> dict[str, Any]:
    reader, footer = account.reader, account.reader.footer
    errors = {reader.table_name: asdict(account.table)}
    if reader.stored_threshold:
        errors["stored"] = asdict(reader.stored_accuracy())
    return {
        **asdict(footer.privacy),
        "protects": _protects(footer),
        "mechanism": footer.mechanism,
        "key_columns": footer.spelling.columns,
        "normalize": footer.spelling.normalize,
        "max_count": footer.max_count,
        "heavy_threshold": reader.stored_threshold,
        "name_threshold": reader.name_threshold,
        **reader.facts()[0],
        "expected_error": errors,
        "bytes": account.size,
    }


def _protects(footer: Footer) -> str:
    privacy = footer.privacy
    if privacy.unit is None:
        record = "one record"
        if privacy.count_column:
            record += ": one of the records that a row's count stands for, not the row"
        return f"{record}. A person with many records is not protected without --privacy-unit"
    limits = f"at most {privacy.max_contributions:,} of them"
    if privacy.spent["bound"]:
        limits += " (a bound chosen privately)"
    if privacy.max_per_key:
        limits += f", and at most {privacy.max_per_key:,} for one key"
    column = f" in {privacy.unit!r}" if footer.release_id else ""  # A plan has no columns.
    return f"each privacy unit{column}, with all its records. Counts include {limits}"


def _error(account: Account) -> str:
    reader = account.reader

    def spelled(found: Accuracy) -> str:
        return f"{figure(found.mean)} on average, and at most {found.within:,} for 95% of keys"

    text = f"expect {spelled(account.table)}"
    if reader.stored_threshold:
        stored = spelled(reader.stored_accuracy())
        text += f"; for counts over about {reader.stored_threshold:,}, {stored}"
    text += f". An absent key reads {figure(account.table.absent)} on average"
    if reader.footer.privacy.unit is not None:
        text += ". Records dropped by the bound come on top of this"
    return text


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{round(value, 4):.2g}"


def _keys(reader: Reader[Any]) -> str:
    footer, text = reader.footer, "none is stored by name"
    if reader.name_threshold:
        text = f"those with counts over about {reader.name_threshold:,} are named"
    if footer.spelling.parts > 1:
        text += f". A key has the parts {', '.join(map(repr, footer.spelling.columns))}"
    if footer.spelling.normalize:
        text += f". Keys are normalized with {', '.join(footer.spelling.normalize)}"
    return f"{text}. Counts are clamped at {footer.max_count:,}"
