"""The one spelling of keys, for building and for lookup. docs/inputs.md defines it."""

from grayalp._keys.batch import KeyBatch, from_python, from_shell, from_stored

__all__ = ["KeyBatch", "from_python", "from_shell", "from_stored"]
