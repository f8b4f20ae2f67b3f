"""Every number that a user can give has a range, and is refused past it."""

from typing import get_args, get_origin

import click
import pytest

from vidrestore.cli.app import vidrestore
from vidrestore.config.reading import KEYS
from vidrestore.config.schema import Taps


def holds_numbers(kind):
    """A kernel's taps are left out: any finite ones serve, since they are scaled to sum to 1."""
    return kind in (int, float) or (kind != Taps and any(map(holds_numbers, get_args(kind))))


NUMERIC = [name for name, key in KEYS.items() if holds_numbers(key.kind)]


def test_the_walk_finds_numbers_in_unions_tuples_times_and_sections():
    assert {"sigma", "crop", "duration", "input.frame_rate", "solve.iterations"} <= set(NUMERIC)


@pytest.mark.parametrize("name", NUMERIC)
def test_a_number_past_either_end_of_its_range_is_refused(run, name):
    key = KEYS[name]
    low, high = key.bounds["above"] if key.bounds["low"] is None else key.bounds["low"], key.bounds["high"]
    assert low is not None and high is not None, f"{name} needs a range: give its setting() both `low` and `high`"
    count = max(len(get_args(kind)) if get_origin(kind) is tuple else 1 for kind in (key.kind, *get_args(key.kind)))
    for number in (low - 1, high + 1, -1e300, 1e300):
        typed = ",".join([str(number)] * count)
        refused = run("denoise", "--print-config", "--set", f"{name}={typed}", status=None)
        refused.fails_with(2, name, "limit of" if number > high or key.bounds["above"] is None else "more than")


@pytest.mark.parametrize(
    "rate", ["1/1001", "1001/1", "1/0", "9" * 400 + "/1", "9" * 5000 + "/1", "inf"], ids=lambda rate: rate[:9]
)
def test_a_rate_as_a_fraction_has_the_same_range(run, rate):
    run("denoise", "--print-config", "--set", f"input.frame_rate={rate}", status=None).fails_with(2, "0.001 to 1000")


def test_every_flag_that_click_reads_as_a_number_has_a_range():
    numeric = (click.types.IntParamType, click.types.FloatParamType)
    flags = [flag for command in vidrestore.commands.values() for flag in command.params]
    ranges = {flag.name: flag.type.to_info_dict() for flag in flags if isinstance(flag.type, numeric)}
    assert "seed" in ranges
    assert [name for name, ends in ranges.items() if ends.get("min") is None or ends.get("max") is None] == []
