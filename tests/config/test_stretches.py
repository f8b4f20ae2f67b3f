"""`stretches`, `end` and `segments`: how they are read, refused and written back."""

import json
from pathlib import Path

import pytest
from media import make_video

from vidrestore.config.printing import to_mapping, to_yaml
from vidrestore.config.reading import from_mapping, load_config
from vidrestore.config.stretches import list_stretches

TAPE = """
preset: fast
repair: {jitter: on}
stretches:
  - {from: 00:10:00, to: 00:12:30, strength: 0.5, repair: {dropouts: off}}
  - {from: 1, to: 600, kernel: ghost.txt}
"""


def write_sidecar(**config):
    Path("old.json").write_text(json.dumps({"sidecar_version": 1, "config": config}))
    return Path("old.json")


def test_each_stretch_has_a_full_config_and_all_read_back(here):
    (here / "tape.yaml").write_text(TAPE)
    (here / "ghost.txt").write_text("1")
    config = load_config(here / "tape.yaml")
    first, second = list_stretches(config)
    assert (first.start, first.stop, first.config.kernel) == (1, 600, str(here / "ghost.txt"))
    assert (second.start, second.stop, second.config.strength, second.config.preset) == (600, 750, 0.5, "fast")
    assert (second.config.repair.jitter, second.config.repair.dropouts, second.config.stretches) == ("on", "off", ())
    (here / "printed.yaml").write_text(to_yaml(config))
    assert load_config(here / "printed.yaml") == load_config(write_sidecar(**to_mapping(config))) == config
    assert from_mapping(to_mapping(config)) == config


@pytest.mark.parametrize(
    ("stretches", "cause"),
    [
        ("{from: 0, to: 2}, {from: 1, to: 3}", "stretch 2 (00:00:01 to 00:00:03) overlaps stretch 1"),
        ("{from: 2, to: 2}", "stretch 1 (00:00:02 to 00:00:02): it is empty"),
        ("{from: 0, to: 1, scale: 2}", "scale cannot vary"),
        ("{from: 0, to: 1, input: {aspect: '4:3'}}", "input.aspect cannot vary"),
        ("{from: 0, to: 1, edges: crop}", "edges cannot vary"),
        ("{from: 0, to: 1, strenght: 1}", "stretch 1: unknown key 'strenght'"),
        ("{from: 0, to: 1, kernel: missing.txt}", "stretch 1 (00:00:00 to 00:00:01): "),
        ("{from: 0}", "stretch 1: it needs `to`"),
        ("3", "stretch 1: expected keys and values"),
        ("{from: 0.4, to: 9}", "stretch 1 (00:00:00.400 to 00:00:09) lies past the input's end, at 00:00:00.400"),
    ],
)
def test_a_bad_stretch_is_refused_by_name(run, stretches, cause):
    job = ("restore", make_video("in.mkv"), "-o", "out.mkv", "--dry-run")
    run(*job, "--set", f"stretches=[{stretches}]", status=None).fails_with(2, cause)


def test_a_stretch_may_lie_outside_the_part_that_is_asked_for(run):
    job = ("restore", make_video("in.mkv"), "-o", "out.mkv", "--dry-run", "--start", 0.04, "--end", 0.12)
    assert "00:00:00.080" in run(*job, "--set", "stretches=[{from: 0.3, to: 9}]").out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--end 2 --duration 1", "both say"), ("--start 2 --end 1", "must come after"), ("--split --chapters", "--split")],
)
def test_flags_that_clash_are_refused(run, flags, cause):
    run("restore", "in.mkv", "-o", "out.mkv", *flags.split(), status=None).fails_with(2, cause)


def test_a_sidecar_says_when_it_brings_a_span(run):
    job = ("restore", "-c", write_sidecar(start=2.0, duration=3.0), "--print-config")
    printed = run(*job)
    assert "start 2 s and duration 3 s" in printed.err and "segments: false" in printed.out
    printed = run(*job, "--start", 0, "--end", 9)
    assert not printed.err and "duration: null" in printed.out
