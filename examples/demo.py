"""Make an event log, build a private release of it, and look counts up.

python examples/demo.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import grayalp


def make_events(path: Path, rows: int = 500_000, users: int = 100_000) -> pa.Table:
    """Page views by `user`, of a `url` whose popularity has a long tail, from a `country`."""
    random = np.random.default_rng(1)

    def labelled(prefix: str, numbers: np.ndarray) -> pa.Array:
        return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")

    events = pa.table(
        {
            "user": labelled("u", random.integers(users, size=rows)),
            "url": labelled("/page/", (random.zipf(1.3, rows) - 1) % 100_000 + 1),
            "country": random.choice(["DK", "IS", "NO"], rows, p=[0.5, 0.1, 0.4]),
        }
    )
    pyarrow.csv.write_csv(events, path)
    return events


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    log, output = folder / "events.csv", folder / "release.parquet"
    events = make_events(log)
    true = {row["values"]: row["counts"] for row in events["url"].value_counts().to_pylist()}
    print(f"Made {log}: {len(events):,} page views of {len(true):,} URLs.")

    print("Building at ε = 1. A first run also compiles the kernels, which later runs reuse.")
    grayalp.build(log, output, key="url", epsilon=1.0, overwrite=True)
    print(f"Wrote {output}: {output.stat().st_size / 1e3:.0f} kB, with no URL in it.\n")

    kinds = {
        "frequent": ["/page/1", "/page/2", "/page/30"],
        "rare": [next(url for url in true if true[url] == count) for count in (20, 5, 1)],
        "absent": ["/admin", "/page/0", "/no/such/page"],
    }
    release = grayalp.open(output)
    print(f"{'':9}{'key':15}{'true':>8}{'estimate':>10}   95% interval")
    for kind, urls in kinds.items():
        for row in release.lookup(urls).to_pylist():
            figures = f"{true.get(row['key'], 0):>8}{row['estimate']:>10.0f}"
            print(f"{kind:9}{row['key']:15}{figures}   {row['low']:.0f} to {row['high']:.0f}")
    print(f"\nTry: {Path(sys.executable).with_name('grayalp')} query {output} /page/7")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "demo"))
