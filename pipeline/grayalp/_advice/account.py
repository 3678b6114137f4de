"""A release in plain words: who is protected, where the budget went, and what error to expect."""

from dataclasses import asdict
from typing import Any

from grayalp._advice import accuracy
from grayalp._advice.accuracy import Accuracy
from grayalp._format.footer import Footer
from grayalp._format.reader import ReleaseFile

_PURPOSES = {
    "counts": "on the counts",
    "sizing": "on sizing the shards",
    "bound": "on choosing the bound",
    "heavy": "on choosing the heavy keys",
    "names": "on choosing the names",
}


def measured_accuracy(file: ReleaseFile) -> Accuracy:
    """At the load that the noisy bits of one row group show."""
    group, flip = file.group(0), file.footer.ladder.flip_rate
    ones = float(group.density @ group.sizes / group.sizes.sum())
    load = min(max((ones - flip) / (1 - 2 * flip), 1e-6), 0.25)
    return accuracy.of_projection(file.footer.ladder, load)


def in_words(footer: Footer, projected: Accuracy, size: int | None) -> dict[str, str]:
    """Sentences by heading."""
    privacy = footer.privacy
    spent = [f"{part:.4g} {_PURPOSES[name]}" for name, part in privacy.spent.items() if part]
    words = {
        "Guarantee": f"pure ε-differential privacy, with ε = {privacy.epsilon:g}",
        "Protects": _protects(footer),
        "Budget": "ε: " + ", ".join(spent),
        "Error": _error(footer, projected),
        "Keys": _keys(footer),
    }
    if privacy.delta:
        words["Guarantee"] = (
            f"(ε, δ)-differential privacy, with ε = {privacy.epsilon:g} and δ = {privacy.delta:g}"
        )
        words["Budget"] += f". δ: all {_PURPOSES['names']}"
    if size is not None:
        words["Size"] = f"{size / 1e6:,.2f} MB" if size >= 10**6 else f"{size / 1e3:.0f} kB"
    return words


def as_json(footer: Footer, projected: Accuracy, size: int | None) -> dict[str, Any]:
    privacy = footer.privacy
    errors = {"projected": asdict(projected)}
    if footer.heavy_threshold:
        errors["stored"] = asdict(_stored(footer))
    return {
        **asdict(privacy),
        "protects": _protects(footer),
        "mechanism": footer.mechanism,
        "key_columns": footer.keys.columns,
        "normalize": footer.keys.normalize,
        "max_count": footer.max_count,
        "heavy_threshold": footer.heavy_threshold,
        "name_threshold": footer.name_threshold,
        "step": footer.ladder.step,
        "flip_rate": footer.ladder.flip_rate,
        "word_bits": footer.code.length,
        "expected_error": errors,
        "bytes": size,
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


def _stored(footer: Footer) -> Accuracy:
    return accuracy.of_stored(footer.privacy.spent["counts"] / footer.privacy.max_contributions)


def _error(footer: Footer, projected: Accuracy) -> str:
    def spelled(found: Accuracy) -> str:
        return f"{_figure(found.mean)} on average, and at most {found.within:,} for 95% of keys"

    text = f"expect {spelled(projected)}"
    if footer.heavy_threshold:
        text += f"; for counts over about {footer.heavy_threshold:,}, {spelled(_stored(footer))}"
    text += f". An absent key reads {_figure(projected.absent)} on average"
    if footer.privacy.unit is not None:
        text += ". Records dropped by the bound come on top of this"
    return text


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _keys(footer: Footer) -> str:
    text = "none is stored by name"
    if footer.name_threshold:
        text = f"those with counts over about {footer.name_threshold:,} are named"
    if footer.keys.parts > 1:
        text += f". A key has the parts {', '.join(map(repr, footer.keys.columns))}"
    if footer.keys.normalize:
        text += f". Keys are normalized with {', '.join(footer.keys.normalize)}"
    return f"{text}. Counts are clamped at {footer.max_count:,}"
