"""A package, so that `codes` in a test means this folder and not benchmarks/codes.py."""
