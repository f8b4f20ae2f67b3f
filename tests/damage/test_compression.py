"""A codec's step, from the stream and from the pictures, against what real encoders were told."""

import json

import numpy as np
import pytest
from clips import write_clip
from drawn import pan
from media import FFV1, ffmpeg, read_raw_frames

from vidrestore.damage.compression.measurement import measure_blockiness
from vidrestore.frames import Layout

SHAPE = (160, 224)


def inspect_step(run, path):
    return json.loads(run("inspect", path, "--json").out)["damage"]["compression"]["step"]


def read_lumas(path):
    return np.array([np.frombuffer(f, np.uint8)[: SHAPE[0] * SHAPE[1]].reshape(SHAPE) for f in read_raw_frames(path)])


@pytest.mark.parametrize(
    ("name", "options", "step"),
    [
        ("a.mpg", "-c:v mpeg2video -q:v 10", 20),
        ("a.ts", "-c:v mpeg2video -flags +ildct -q:v 6", 12),
        ("a.avi", "-c:v mjpeg -q:v 8", 17),
        ("good.mpg", "-c:v mpeg2video -q:v 2", 0),
    ],
)
def test_the_step_is_found_in_the_stream_and_in_a_lossless_copy(run, here, name, options, step):
    coded = write_clip(name, pan(1, 6, SHAPE), 2, options=options)
    ffmpeg("-i", coded, FFV1, here / "copy.mkv")
    assert inspect_step(run, coded) == pytest.approx(step, rel=0.15)
    assert inspect_step(run, "copy.mkv") == pytest.approx(step, rel=0.2)


def test_h264_is_judged_by_its_quantiser(run):
    good, coarse = (write_clip(f"{qp}.mp4", pan(1, 6, SHAPE), 2, options=f"-c:v libx264 -qp {qp}") for qp in (16, 34))
    assert inspect_step(run, good) == 0 and inspect_step(run, coarse) > 15


def test_a_drawn_grid_is_not_taken_for_blocks(run):
    pictures = pan(1, 6, SHAPE)
    pictures[..., ::8] = 235
    assert inspect_step(run, write_clip("grid.mkv", pictures, 2)) == 0


def test_strength_keeps_grain_and_not_blocks(run):
    coded = write_clip("a.mpg", pan(1, 6, SHAPE), 4, options="-c:v mpeg2video -q:v 12")
    for strength in (1, 0.2):
        run("denoise", coded, "-o", f"{strength}.mkv", "--repair", "compression", "--set", f"strength={strength}")
    before, whole, part = (read_lumas(path).astype(float) for path in (coded, "1.mkv", "0.2.mkv"))
    assert np.std(part - before) < np.std(whole - before)
    excess = [measure_blockiness(clip[0], Layout())[0] - 1 for clip in (before, part)]
    assert excess[1] < 0.4 * excess[0]
