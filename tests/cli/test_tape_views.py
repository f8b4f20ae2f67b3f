"""What `inspect`, previews and crops make of a tape of several recordings."""

import json
import re
from datetime import datetime
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import yaml
from clips import write_clip, write_mixed_tape
from drawn import pan
from media import read_raw_frames, read_video_facts, run_clock, write_dated_dv

from vidrestore.jobs import excerpts, indexing

FAST = ("--preset", "fast")
UNTOUCHED = ("--sigma", 0, "--kernel", "none", *FAST)


@pytest.fixture
def shown(monkeypatch):
    """The excerpts that have been restored."""
    made, restore_excerpts = [], excerpts.restore_excerpts

    def record(*arguments):
        made.extend(restored := list(restore_excerpts(*arguments)))
        return iter(restored)

    monkeypatch.setattr(excerpts, "restore_excerpts", record)
    return made


def test_inspect_lists_the_recordings_only_once_the_whole_tape_has_been_read(run, monkeypatch):
    write_mixed_tape("tape.mkv")
    sampled = json.loads(run("inspect", "tape.mkv", "--json").out)
    assert sampled["recordings"] is None and sampled["noise"]["y"] < 9

    listed = run("inspect", "tape.mkv", "--whole").out
    assert "Snow: 00:00:00.800 to 00:00:03.200" in listed and "Recording 2: 00:00:03.200 to 00:00:04.000" in listed
    monkeypatch.delattr(indexing, "index_frames")
    spans = json.loads(run("inspect", "tape.mkv", "--json").out)["recordings"]
    assert [(span["first"], span["blank"]) for span in spans] == [(0, None), (20, "snow"), (80, None)]
    sigmas = [span["segments"][0]["damage"]["noise"]["planes"][0]["sigma"] for span in spans[::2]]
    assert sigmas == pytest.approx([2, 7], abs=1.2)
    assert "snow; copy it" in run("restore", "tape.mkv", "--print-config").out


def test_inspect_gives_the_cameras_dates_and_keeps_them_with_the_index(run, monkeypatch):
    write_dated_dv("tape.dv", run_clock(datetime(2003, 7, 9, 14), 6) + run_clock(datetime(2004, 1, 2, 3), 6))
    assert "filmed 2004-01-02 03:00:00" in run("inspect", "tape.dv", "--whole", "--set", "kernel=none").out
    monkeypatch.delattr(indexing, "find_date_changes")
    spans = json.loads(run("inspect", "tape.dv", "--json", "--set", "kernel=none").out)["recordings"]
    assert [span["date"] for span in spans] == ["2003-07-09T14:00:00", "2004-01-02T03:00:00"]


def test_a_preview_with_no_index_makes_none_and_shows_no_blank(run, shown):
    said = run("restore", write_mixed_tape("tape.mkv"), "--preview", "look.png", *FAST).err
    assert "some seconds around each moment" in said
    assert float(re.search(r"about (\S+) s of blanks", said)[1]) == pytest.approx(2.4, abs=0.3)
    assert len(shown) == 3 and all(not 20 <= excerpt.first < 80 for excerpt in shown)
    assert json.loads(run("inspect", "tape.mkv", "--json").out)["recordings"] is None


def test_a_preview_with_an_index_shows_the_very_frames_of_the_job(run, shown):
    Path("c.yaml").write_text(yaml.safe_dump({"stretches": [{"from": 3.2, "to": 4, "strength": 0.2}]}))
    job = ("restore", write_mixed_tape("tape.mkv"), "-c", "c.yaml", *FAST)
    run(*job, "-o", "out.mkv")
    assert "the stored index" in run(*job, "--preview", "look.mp4").err
    frames = read_raw_frames("out.mkv")
    assert {excerpt.problem.config.strength for excerpt in shown} == {0.2, 1}
    for excerpt in shown:
        stop = min(excerpt.first + 15, 20 if excerpt.first < 20 else 100)
        assert [b"".join(plane.tobytes() for plane in frame) for frame in excerpt.after] == frames[excerpt.first : stop]


def test_a_blank_tape_gets_a_report_and_no_figures(run):
    write_clip("tape.mkv", np.full((260, 48, 64), 16.0))
    assert "no picture" in run("restore", "tape.mkv", "--preview", "look.png", *FAST).err
    run("restore", "tape.mkv", "-o", "out.mkv", "--report", "r.html", *FAST)
    for text in (Path("r.html").read_text(), run("inspect", "tape.mkv").out):
        assert "blank throughout" in text and "Noise" not in text
    run("restore", "tape.mkv", "--preview", "again.png", status=None).fails_with(1, "blank throughout")


def draw_letterbox(seed, count=12, rows=16, shape=(96, 128)):
    frames = pan(seed, count, shape) + 20
    frames[:, :rows] = frames[:, shape[0] - rows :] = 16
    return frames


def draw_case(case):
    frames = np.concatenate([draw_letterbox(1, 40), draw_letterbox(2, 40)])
    if case == "subtitle":
        frames[47:51, -12:-6, 40:80] = 220
    elif case == "dropout":
        frames[47, -10, 40:80] = 220
    elif case == "full height":
        frames[47:51] = pan(3, 4) + 20
    elif case == "narrower":
        frames[47:51] = draw_letterbox(3, 4, 8)
    elif case == "dark":
        frames[:60, :30] = frames[:60, -30:] = 16
    elif case == "snow":
        frames[20:50] = np.random.default_rng(0).uniform(30, 220, (30, 96, 128))
    return frames.transpose(0, 2, 1) if case == "pillarbox" else frames


@pytest.mark.parametrize(
    ("case", "size"),
    [
        ("dropout", (128, 64)),
        ("dark", (128, 64)),
        ("snow", (128, 64)),
        ("pillarbox", (64, 128)),
        ("narrower", (128, 80)),
        ("subtitle", (128, 96)),
        ("full height", (128, 96)),
    ],
)
def test_bars_are_cropped_as_far_as_they_hold(run, case, size):
    write_clip("in.mkv", draw_case(case), 3, filters="setsar=16/15")
    said = run("denoise", "in.mkv", "-o", "out.mkv", "--edges", "crop", *UNTOUCHED).err
    assert [read_video_facts("out.mkv")[fact] for fact in ("size", "aspect")] == [size, Fraction(16, 15)]
    assert ("leaves {}x{}; that takes off a".format(*size) in said) == (size != (128, 96))
    assert ("the letterbox stays" in said) or case != "subtitle"


def test_an_earlier_releases_plan_keeps_the_letterbox(run):
    write_clip("in.mkv", draw_letterbox(1, 4))
    run("restore", "in.mkv", "-o", "out.mkv", "--edges", "crop", "--set", "segments=false", *UNTOUCHED)
    assert read_video_facts("out.mkv")["size"] == (128, 96)


def test_a_tapes_letterbox_goes_despite_its_captions_and_the_shared_picture_keeps_its_shape(run):
    frames = draw_letterbox(1, 3, 60, (480, 720))
    frames[:, 1, 40:680] = 16 + 110 * (np.arange(640) // 20 % 2)
    write_clip("in.avi", frames, 2, filters="setsar=0")
    said = run("restore", "in.avi", "-o", "out.mp4", "--edges", "crop", "--profile", "share", *UNTOUCHED).err
    assert read_video_facts("out.mp4")["size"] == (640, 360) and "taken to be 4:3" in said
