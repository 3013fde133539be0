"""A program written against the last release keeps working, and its seeds keep their paths."""

import json

import pytest
from released_behaviour import RECORD, sample_paths, signatures

RELEASED = json.loads(RECORD.read_text(encoding="utf-8"))


def split(parameters):
    """Those that may be given by position, and those that must be named."""
    star = parameters.index("*") if "*" in parameters else len(parameters)
    return parameters[:star], parameters[star + 1 :]


def test_every_released_name_and_argument_remains():
    today = signatures()
    assert RELEASED["signatures"].keys() <= today.keys()
    for name, released in RELEASED["signatures"].items():
        if released is not None:
            positional, named = split(released)
            assert split(today[name])[0][: len(positional)] == positional, name
            assert set(named) <= set(today[name]), name
            added = set(today[name]) - set(released)
            assert all("=" in parameter or parameter[0] == "*" for parameter in added), name


def test_a_seed_gives_the_released_path():
    today = sample_paths()
    for name, released in RELEASED["sample_paths"].items():
        assert today[name] == pytest.approx(released, abs=1e-8), name
