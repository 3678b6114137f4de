"""The release file. docs/format.md describes it."""
