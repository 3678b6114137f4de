"""Write the golden files of a new format version. Those of a released version never change."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

import grayalp
from grayalp._format.footer import STAGES

COUNTS = {"a": 1, "b": 12, "c": 77, "d": 300, "e": 12_345, "þú": 999_999_999}
NAMES = {"top_keys": True, "delta": 1e-9}
RELEASES = {
    "laplace": {"epsilon": 1},
    "small-epsilon": {"epsilon": 0.01, "shards": 1},
    "names": {"epsilon": 3, **NAMES},
    "compound": {
        "epsilon": 20,
        "key": ["key", "again"],
        "normalize": "nfc,casefold,strip",
        **NAMES,
    },
    "units": {"epsilon": 50, "privacy_unit": "again", "max_contributions": 20, "max_per_key": 15},
}


def answers_of(path, asked):
    release, keys = grayalp.open(path), [k if isinstance(k, str) else tuple(k) for k in asked]
    found = release.lookup(keys).to_pydict()
    inspect = [sys.executable, "-m", "grayalp", "inspect", path, "--json"]
    return {
        "keys": asked,
        "estimates": found["estimate"],
        "low": found["low"],
        "high": found["high"],
        "unbiased": release.estimate(keys, unbiased=True).tolist(),
        "total": release.total(keys),
        "top": release.top().to_pylist() if release.delta else None,
        "inspect": json.loads(subprocess.check_output(inspect)),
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
            settings = {"key": "key", "count_column": "n", "shards": 2, "mechanism": "laplace"}
            grayalp.build(source.name, path, **settings | options)
            asked = [[k.upper(), k] if "key" in options else k for k in [*keys, "absent"]]
            answers[name] = answers_of(path, asked)
    (folder / "answers.json").write_text(json.dumps(answers, ensure_ascii=False) + "\n")


if __name__ == "__main__":
    main()
