"""No result may get worse than it was in version 0.1.0."""

import json
from pathlib import Path

import pytest

from .released_cases import CASES

RELEASED = json.loads(Path(__file__).with_name("released_results.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_a_result_is_no_worse_than_the_released_one(name):
    assert CASES[name]() <= RELEASED[name] * (1.0005 if name.startswith("l2gain") else 1.01)
