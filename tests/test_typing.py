"""The public API's types and docstrings follow the options."""

from typing import get_args

import grayalp
from grayalp._options.declare import options_of
from grayalp._options.python import BuildOptions
from grayalp._options.settings import Settings
from grayalp.beam import BuildRelease


def test_every_option_is_typed_with_its_choices_and_documented():
    typed = BuildOptions.__annotations__
    assert {"epsilon", *typed} == {option.name for option in options_of(Settings)}
    for option in options_of(Settings):
        words = [word for kind in get_args(typed.get(option.name)) for word in get_args(kind)]
        assert {word for word in words if isinstance(word, str)} == set(option.choices)
        assert f"  {option.name}: " in grayalp.build.__doc__
    assert "  privacy_unit: " in BuildRelease.__doc__
