"""Write the golden files of a new format version. Those of a released version never change."""

import json
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

import grayalp
from grayalp._format.footer import STAGES

COUNTS = {"a": 1, "b": 12, "c": 77, "d": 300, "e": 12_345, "þú": 999_999_999}
RELEASES = {
    "projection": {"epsilon": 1},
    "small-epsilon": {"epsilon": 0.01, "shards": 1},
    "polar-general": {"epsilon": 3, "code": "polar", "construction": "general"},
    "unary": {"epsilon": 2, "code": "unary", "max_count": 400},
    "threshold": {
        "epsilon": 20,
        "mechanism": "threshold",
        "top_keys": True,
        "delta": 1e-9,
        "key": ["key", "again"],
        "normalize": "nfc,casefold,strip",
    },
    "units": {"epsilon": 50, "privacy_unit": "again", "max_contributions": 20, "max_per_key": 15},
}


def main():
    folder = Path(__file__).parent / str(max(STAGES))
    folder.mkdir()
    answers = {}
    with tempfile.NamedTemporaryFile(suffix=".parquet") as source:
        keys = list(COUNTS)
        pq.write_table(pa.table({"key": keys, "again": keys, "n": COUNTS.values()}), source.name)
        for name, options in RELEASES.items():
            path = folder / f"{name}.parquet"
            settings = {"key": "key", "count_column": "n", "shards": 2} | options
            grayalp.build(source.name, path, **settings)
            asked = [[k.upper(), k] if "key" in options else k for k in [*keys, "absent"]]
            found = grayalp.open(path).estimate(
                [tuple(k) if "key" in options else k for k in asked]
            )
            answers[name] = {"keys": asked, "estimates": found.tolist()}
    (folder / "answers.json").write_text(json.dumps(answers, ensure_ascii=False) + "\n")


if __name__ == "__main__":
    main()
