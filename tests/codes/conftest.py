import math

import pytest

from robustgray._jit import work


@pytest.fixture(autouse=True)
def machine_code():
    """Tests run machine code in any order. test_jit.py holds plain Python to the same answers."""
    with work(math.inf):
        yield
