"""`inspect`, `compare` and `degrade`, through the command line."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from clips import write_clip, write_noisy_tape
from drawn import pan
from media import FFV1, ffmpeg, make_noise_input, make_video, read_audio, read_raw_frames, read_video_facts


@pytest.mark.windows
def test_inspect_gives_scripts_a_line_for_each_file_and_goes_on_past_a_bad_one(run):
    write_noisy_tape("tapes/a.mkv", flag="bff", rate="30000/1001", filters="pad=128:128:0:16,setsar=8/9")
    Path("tapes/b.mkv").touch()
    make_video("tapes/c.mkv", f"{FFV1} -c:a flac -ac 2", inputs=make_noise_input(0.4), pix_fmt="yuv422p10le")
    outcome = run("inspect", "tapes", "--json", status=1)
    outcome.fails_with(1, "b.mkv")
    tape, other = map(json.loads, outcome.out.splitlines())
    assert [tape[key] for key in ("flagged", "scan", "frame_rate", "pixel_aspect")] == [
        "bff",
        "tff",
        "30000/1001",
        "8:9",
    ]
    assert tape["bars"] == {"top": 16, "bottom": 16, "left": 0, "right": 0}
    assert other["pixel_format"] == "yuv422p10le"
    assert [(stream["codec"], stream["channels"]) for stream in other["streams"]] == [("flac", 2)]


def test_inspect_gives_the_noise_of_each_plane(run):
    facts = json.loads(run("inspect", write_clip("a.mkv", pan(0, 6), 8), "--json").out)
    assert facts["noise"] == pytest.approx({"y": 8, "u": 0, "v": 0}, abs=1)


def test_the_command_that_inspect_suggests_runs(run):
    write_noisy_tape("-it's a tape.mkv", 4)
    said = run("inspect", "--", "-it's a tape.mkv").out
    assert "flagged top field first, measured top field first" in said
    run(*shlex.split(said.partition("Suggested:")[2])[1:], "--preset", "fast")
    assert len(read_raw_frames("-it's a tape-restored.mkv")) == 8


@pytest.mark.windows
def test_compare_agrees_with_ffmpeg(run):
    run("degrade", make_video("a.mkv", pix_fmt="yuv422p10le"), "-o", "b.mkv", "--sigma", 4)
    ours = json.loads(run("compare", "a.mkv", "b.mkv", "--json").out)
    log = ffmpeg("-i a.mkv -i b.mkv -lavfi psnr=stats_file=- -f null -").decode()
    theirs = [dict(item.split(":") for item in line.split()) for line in log.splitlines()]
    assert ours["frames"] == len(theirs) == 10
    for plane, name in {"y": "y", "u": "u", "v": "v", "all": "avg"}.items():
        expected = [float(frame[f"psnr_{name}"]) for frame in theirs]
        assert [frame[plane]["psnr"] for frame in ours["per_frame"]] == pytest.approx(expected, abs=0.01)
        assert ours["overall"][plane]["psnr"] == pytest.approx(np.mean(expected), abs=0.05)
    table = run("compare", "a.mkv", "b.mkv", "--per-frame").out.splitlines()
    assert table[-1].split()[:3] == ["overall", "all", f"{ours['overall']['all']['psnr']:.2f}"]
    assert len(table) == 1 + 11 * 4


def test_compare_matches_frames_by_time_and_says_what_it_leaves_out(run):
    pictures = pan(0, 6)
    outcome = run("compare", write_clip("a.mkv", pictures, rate=50), write_clip("b.mkv", pictures[:4:2]), "--json")
    assert [frame["y"]["psnr"] is None for frame in json.loads(outcome.out)["per_frame"]] == [True, False] * 2
    assert "the reference is longer: only the first 4 frames" in outcome.err
    run("compare", "a.mkv", make_video("c.mkv"), status=2).fails_with(2, "128x96", "64x48")


def test_compare_writes_the_two_side_by_side_under_labels(run):
    pictures = pan(0, 4)
    run("compare", write_clip("a.mkv", pictures[:2]), write_clip("b.mkv", pictures[2:]), "-o", "both.mkv")
    left, right, both = (np.frombuffer(read_raw_frames(f"{name}.mkv")[1], np.uint8) for name in ("a", "b", "both"))
    both = both[: 96 * 256].reshape(96, 256)
    plain = np.hstack([half[: 96 * 128].reshape(96, 128) for half in (left, right)])
    np.testing.assert_array_equal(both[16:], plain[16:])
    labels = both[:16, :32], both[:16, 128:160]
    assert all(np.median(label) == 16 and label.max() > 150 for label in labels)
    assert (labels[0] != labels[1]).any()


def test_degrade_flags_its_output_and_carries_the_sound(run):
    make_video("a.mkv", f"{FFV1} -c:a flac", rate=50, inputs=make_noise_input(0.2))
    run("degrade", "a.mkv", "-o", "b.mkv", "--scale", 2, "--poisson", 1, "--impulses", 0.01, "--interlace", "bff")
    facts = json.loads(run("inspect", "b.mkv", "--json").out)
    assert [facts[key] for key in ("flagged", "frames", "frame_rate")] == ["bff", 5, "25"]
    assert read_video_facts("b.mkv")["size"] == (32, 24)
    np.testing.assert_array_equal(read_audio("b.mkv"), read_audio("a.mkv"))
