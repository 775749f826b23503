"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.release.interface import breaks, interface


@pytest.mark.parametrize("version", ["0.1", "0.2"])
def test_every_released_name_command_and_option_is_still_there(version):
    released = json.loads(Path(__file__).with_name(f"interface-{version}.json").read_bytes())
    assert list(breaks(released, interface())) == []


def _function(**parameters):
    return {"f": {"parameters": {name: list(one) for name, one in parameters.items()}}}


NEEDED, OPTIONAL = ("POSITIONAL_OR_KEYWORD", True), ("POSITIONAL_OR_KEYWORD", False)


@pytest.mark.parametrize(
    ("present", "complaint"),
    [
        ({}, "f is gone"),
        ({"f": {}}, "f can no longer be called"),
        (_function(a=NEEDED), "f has lost b"),
        (_function(a=NEEDED, b=NEEDED), "f now requires b"),
        (_function(a=NEEDED, c=OPTIONAL, b=OPTIONAL), "f has moved b"),
        (_function(a=NEEDED, b=("KEYWORD_ONLY", False)), "f takes b in another way"),
        (_function(a=NEEDED, b=OPTIONAL, c=NEEDED), "f now requires c"),
        (_function(a=OPTIONAL, b=OPTIONAL, c=OPTIONAL), None),
    ],
)
def test_the_guard_tells_a_break_from_an_addition(present, complaint):
    found = list(breaks(_function(a=NEEDED, b=OPTIONAL), present))
    assert found == ([complaint] if complaint else [])
