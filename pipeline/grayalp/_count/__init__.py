"""Exact counting, before any noise: what each stage of the job does to its rows.

Rows travel as Arrow tables with some of these columns:

- `key` (uint64): the key's fingerprint. Always there.
- `count` (int64): from 1 to SATURATED. Without it each row counts once.
- `unit` (binary): the privacy unit, until it has been bounded.
- `name` (binary): the key itself, only with `--top-keys`.
"""
