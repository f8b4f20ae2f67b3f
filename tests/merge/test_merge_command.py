"""`--merge` through the real command. Most jobs only copy, so that their frames are the merge's own."""

import hashlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from captures import SHAPE, play_tape, record_tape
from clips import write_clip
from launcher import launch
from media import FFV1, ffmpeg, make_noise_input, read_audio, read_raw_frames

from vidrestore.jobs.merging import signature_store

COPY = ("--merge", "--sigma", "0", "--preset", "fast", "--field-order", "tff")
TIMES = np.arange(204, 260)


def read_luma(path):
    return np.array([np.frombuffer(frame, np.uint8)[: np.prod(SHAPE)] for frame in read_raw_frames(path)], float)


def measure_errors(path, times=TIMES):
    return np.square(read_luma(path) - play_tape(times, 0, 0)[0].reshape(len(times) // 2, -1)).mean(axis=1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A capture with sound; one that starts earlier and drops a frame; and one in another format that ends sooner."""
    folder = tmp_path_factory.mktemp("captures")
    write_clip(folder / "mute.mkv", play_tape(TIMES, 1, 4)[0], flag="tff")
    ffmpeg("-i", folder / "mute.mkv", make_noise_input(1.12), "-c:v copy -c:a flac", folder / "a.mkv")
    write_clip(folder / "b.mkv", 0.9 * play_tape(np.r_[120:220, 222:250], 2, 4)[0] + 8, flag="tff")
    other_format = "pad=72:52:2:2,format=yuv422p10le"
    write_clip(folder / "c.mkv", play_tape(np.r_[201:241], 3, 4)[0], flag="bff", filters=other_format)
    return folder


@pytest.fixture
def captures(folder, here):
    return [Path(shutil.copy(folder / name, here)).name for name in ("a.mkv", "b.mkv", "c.mkv")]


def test_the_output_is_the_first_capture_made_cleaner_and_the_sidecar_says_how(run, captures):
    said = run("denoise", *captures, *COPY, "-o", "out.mkv").err
    errors = measure_errors("out.mkv")
    assert errors[:18].max() < 10 and errors[:8].mean() < 7 and errors[19:23].max() < 11
    assert read_raw_frames("out.mkv")[23:] == read_raw_frames("a.mkv")[23:]
    assert read_audio("out.mkv").tobytes() == read_audio("a.mkv").tobytes()
    assert "b.mkv has each moment 00:00:01.640 later, slips once, covers 79%" in said

    record = json.loads(Path("out.mkv.json").read_text())
    first, second, third = entries = record["merge"]["captures"]
    assert [entry["sha256"] for entry in entries] == [
        hashlib.sha256(Path(n).read_bytes()).hexdigest() for n in captures
    ]
    assert first.items() <= record["input"].items()
    runs = [(each["first"], each["frames"], each["from_frame"]) for each in second["runs"] if each["field"] == "top"]
    assert runs == [(0, 8, 42), (9, 14, 50)]
    assert (second["gain"], third["right"]) == pytest.approx((1 / 0.9, 2), abs=0.1)
    assert {(each["field"], each["from_frame"], each["down"]) for each in third["runs"]} == {
        ("top", 1, 1),
        ("bottom", 2, 1),
    }


def test_a_range_reads_only_what_it_needs(run, captures, monkeypatch):
    taken = []
    take = signature_store.take_signature
    monkeypatch.setattr(signature_store, "take_signature", lambda *given: taken.append(1) or take(*given))
    monkeypatch.setattr(signature_store, "BLOCK_FRAMES", 8)
    monkeypatch.setattr("vidrestore.jobs.merging.aligning.BLOCK_FRAMES", 8)
    monkeypatch.setattr("vidrestore.jobs.merging._CONTEXT_FRAMES", 4)
    write_clip("long.mkv", play_tape(np.r_[180:300, :160], 2, 4)[0], flag="tff")
    run("denoise", "a.mkv", "long.mkv", *COPY, "--start", 0.4, "--end", 0.6, "-o", "out.mkv")
    assert measure_errors("out.mkv", TIMES[20:30]).max() < 10
    assert len(taken) < 100


def test_two_ranks_resume_to_the_same_frames_unless_a_capture_has_changed(run, captures, stop_after, monkeypatch, here):
    job = ("denoise", *captures[:2], *COPY, "--end", 0.24, "--set", "output.chunk_frames=3", "-o")
    run(*job, "whole.mkv")
    for name in ("resumed.mkv", "changed.mkv"):
        stop_after(3)
        run(*job, name, status=130)
    with monkeypatch.context() as patch:  # so the ranks must also share the aligning, and come to the same result
        patch.setenv("XDG_CACHE_HOME", str(here / "cache"))
        small_blocks = "from vidrestore.jobs.merging import signature_store; signature_store.BLOCK_FRAMES = 16"
        done = launch(2, *job, "resumed.mkv", first=small_blocks)
    assert done.returncode == 0 and "Resuming" in done.stderr, done.stderr
    assert read_raw_frames("resumed.mkv") == read_raw_frames("whole.mkv")
    os.replace("c.mkv", "b.mkv")
    stop_after(0)
    said = run(*job, "changed.mkv", status=130).err
    assert "Resuming" not in said and "changed input" in said


def test_split_merges_the_recordings_that_the_other_capture_has(run, captures):
    times = np.r_[0:20, np.tile(np.r_[160:200], 2), 220:250]
    write_clip("tape.mkv", play_tape(times, 1, 4)[0], flag="tff")
    write_clip("late.mkv", play_tape(TIMES, 2, 4)[0], flag="tff")
    job = ("denoise", "tape.mkv", "late.mkv", *COPY, "--split", "-o", "parts/")
    run(*job)
    assert read_raw_frames("parts/tape-01.mkv") == read_raw_frames("tape.mkv")[:10]
    assert measure_errors("parts/tape-02.mkv", times[-30:]).mean() < 10
    os.utime("late.mkv")
    assert "2 skipped" in run(*job).err


def test_a_preview_merges_the_moments_that_it_shows(run, captures, monkeypatch):
    monkeypatch.setattr("vidrestore.jobs.tools.preview.forecast_job", lambda *_: "")
    monkeypatch.setattr("vidrestore.jobs.tools.preview._EXCERPTS", 1)
    assert "Capture 2: b.mkv has each moment" in run("denoise", *captures[:2], *COPY, "--preview", "look.png").err
    assert Path("look.png").is_file()


def test_what_cannot_be_merged_is_refused_by_name(run, captures):
    write_clip("other.mkv", play_tape(TIMES, 1, tape=record_tape(1))[0], flag="tff")
    ffmpeg("-r 30 -i b.mkv", FFV1, "fast.mkv")
    refusals = [
        (["a.mkv", "b.mkv", "other.mkv"], 1, "other.mkv: not a capture of the same tape as a.mkv"),
        (["a.mkv", "fast.mkv"], 1, "fast.mkv: not a capture of the same tape as a.mkv: it has 30 frames a second"),
        (["a.mkv", "-"], 2, "pipe"),
        (["a.mkv", "./a.mkv"], 2, "2 to 9 captures of one tape, not 1"),
        ([f"{number}.mkv" for number in range(10)], 2, "not 10"),
        (["a.mkv", "b.mkv", "--join"], 2, "give one of them"),
    ]
    for words, status, cause in refusals:
        run("restore", *words, "--merge", "-o", "out.mkv", status=None).fails_with(status, cause)
    run("restore", *captures, "--merge", "-o", "c.mkv", "--overwrite", status=None).fails_with(2, "is the input")
    assert not list(Path().glob("out*"))
