"""Whole jobs with `--enhance`: suggestions, the same bits however they are run, the preview and the report."""

import json
from pathlib import Path

import numpy as np
import pytest
from drawn import draw_still, weave
from launcher import launch
from media import FFV1, ffmpeg, make_video, read_audio, read_raw_frames
from PIL import Image

SHAPE = (64, 96)


def write_tape(count, shake=2, tint=(1, 0.9, 0.65), interlaced=False):
    """Write two shots with a cast, shake and hum. Return the luma that a still camera would have seen of the first."""
    rng = np.random.default_rng(0)
    scenes = [(draw_still(seed, (SHAPE[0] + 8, SHAPE[1] + 8)) - 22) * 1.25 for seed in (0, 1)]
    moves = 4 + rng.integers(-shake, shake + 1, (count * (1 + interlaced), 2))
    shown = np.array([scenes[n >= 60][y:, x:][: SHAPE[0], : SHAPE[1]] for n, (y, x) in enumerate(moves)])
    frames = (weave(shown) if interlaced else shown)[..., None] * tint
    source = f"-f rawvideo -pix_fmt rgb24 -s {SHAPE[1]}x{SHAPE[0]} -r 12 -i pipe:"
    hum = f"-f lavfi -i aevalsrc=0.02*sin(100*PI*t)+0.01*sin(300*PI*t)+0.002*random(0):s=8000:d={count / 12}"
    options = f"-vf setfield={'tff' if interlaced else 'prog'} -pix_fmt yuv420p {FFV1} -c:a flac"
    ffmpeg(source, hum, options, Path("in.mkv"), data=frames.clip(0, 255).astype(np.uint8).tobytes())


def measure_change(path):
    """Return the mean change in luma from frame to frame."""
    lumas = np.array([np.frombuffer(frame, np.uint8)[: SHAPE[0] * SHAPE[1]] for frame in read_raw_frames(path)], float)
    return np.median(abs(np.diff(lumas, axis=0)).mean(axis=1)) / lumas.std()


def test_resuming_and_ranks_give_the_same_bits_with_all_three_on(run, stop_after):
    write_tape(72)
    job = ("export", "in.mkv", "--enhance", "all", "--set", "output.chunk_frames=18")
    run(*job, "-o", "whole.mkv")
    assert measure_change("whole.mkv") < 0.2 * measure_change("in.mkv")
    assert read_audio("whole.mkv").std() < 0.5 * read_audio("in.mkv").std()
    stop_after(40)
    run(*job, "-o", "resumed.mkv", status=130)
    assert "Resuming" in run(*job, "-o", "resumed.mkv").err
    done = launch(2, *job, "-o", "ranks.mkv")
    assert done.returncode == 0, done.stderr
    frames, sound = read_raw_frames("whole.mkv"), read_audio("whole.mkv")
    for name in ("resumed.mkv", "ranks.mkv"):
        assert read_raw_frames(name) == frames and np.array_equal(read_audio(name), sound)


def test_the_fields_of_an_interlaced_master_are_steadied_and_a_still_one_keeps_its_bits(run):
    write_tape(8, interlaced=True)
    run("export", "in.mkv", "-o", "out.mkv", "--enhance", "steady", "--field-order", "tff")
    assert measure_change("out.mkv") < 0.4 * measure_change("in.mkv")
    write_tape(3, shake=0, interlaced=True)
    run("export", "in.mkv", "-o", "still.mkv", "--enhance", "steady", "--field-order", "tff")
    assert read_raw_frames("still.mkv") == read_raw_frames("in.mkv")


def test_an_enhancement_is_suggested_only_where_it_would_help(run):
    write_tape(8)
    said = run("inspect", "in.mkv").out
    assert "a cast" in said and "--enhance colour would help" in said and "--enhance steady would help" in said
    write_tape(4, shake=0, tint=(1, 1, 1))
    advice = json.loads(run("inspect", "in.mkv", "--json").out)["enhancements"]
    assert not advice["colour"]["would_help"] and not advice["steady"]["would_help"]


def test_the_preview_and_the_report_show_colour_and_steadiness(run):
    write_tape(8)
    flags = ("--preset", "fast", "--enhance", "colour,steady", "--field-order", "progressive", "--no-repair", "all")
    assert (
        "correct a cast" in run("restore", "in.mkv", "--preview", "look.png", "--try", "enhance.colour=1", *flags).err
    )
    exposure = np.asarray(Image.open("look.png"), float)[-SHAPE[0] + 16 :]
    before, after = exposure[:, : SHAPE[1]], exposure[:, -SHAPE[1] :]
    assert np.ptp(after, axis=2).mean() < 0.2 * np.ptp(before, axis=2).mean()
    assert np.diff(after[..., 0], 2).std() > 1.2 * np.diff(before[..., 0], 2).std()
    run("restore", "in.mkv", "-o", "out.mkv", "--report", "report.html", *flags)
    page = Path("report.html").read_text()
    assert "Corrected scenes (1)" in page and "as a long exposure" in page and "Enhance steady" in page


@pytest.mark.parametrize(
    ("size", "frames", "pix_fmt"), [("3x1", 4, "gray"), ("67x51", 1, "yuv410p"), ("67x51", 5, "gbrp16le")]
)
def test_any_layout_and_size_goes_through(run, size, frames, pix_fmt):
    make_video("in.mkv", f"-vf lutyuv=y=val/2 {FFV1} -level 1", frames=frames, size=size, pix_fmt=pix_fmt)
    run("export", "in.mkv", "-o", "out.mkv", "--enhance", "colour,steady")
    assert list(map(len, read_raw_frames("out.mkv"))) == list(map(len, read_raw_frames("in.mkv")))
