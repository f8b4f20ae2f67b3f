"""The sidecar's date, run time and levels, and the file of frame checksums."""

import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from media import FFV1, ffmpeg, make_noise_input, make_video, read_raw_frames

WIDTH, HEIGHT = 64, 48
FRAMEMD5 = ("--set", "output.framemd5=true")


def read_record(output):
    return json.loads(Path(f"{output}.json").read_text())


def write_hot_clip(pix_fmt):
    """Write a clip whose contrast grows with each frame, until it leaves legal range on both sides."""
    stretch = "geq=lum='clip(128+(X-30)*(2+N/6)+9*random(0),3,251)':cb=128:cr=128"
    ffmpeg(f"-f lavfi -i color=s={WIDTH}x{HEIGHT}:d=0.8,format=yuv420p,{stretch} -pix_fmt {pix_fmt} {FFV1} in.mkv")


def measure_luma(path, depth):
    frames = [np.frombuffer(frame, "u1" if depth == 8 else "<u2") for frame in read_raw_frames(path)]
    luma = np.array(frames)[:, : WIDTH * HEIGHT] / 2 ** (depth - 8)
    shares = {"below": luma < 16, "above": luma > 235, "outside": (luma < 16) | (luma > 235)}
    return {"least": luma.min(), "greatest": luma.max()} | {name: mask.mean() for name, mask in shares.items()}


@pytest.mark.parametrize(("pix_fmt", "depth"), [("yuv420p", 8), ("yuv422p10le", 10)])
def test_levels_are_those_of_the_files_however_the_work_was_cut(run, stop_after, pix_fmt, depth):
    write_hot_clip(pix_fmt)
    job = ("denoise", "in.mkv", "--sigma", 6, "--preset", "fast")
    run(*job, "-o", "whole.mkv")
    stop_after(12)
    run(*job, "-o", "resumed.mkv", "--set", "output.chunk_frames=5", status=130)
    assert "Resuming" in run(*job, "-o", "resumed.mkv", "--set", "output.chunk_frames=5").err
    levels = read_record("whole.mkv")["levels"]
    assert levels == read_record("resumed.mkv")["levels"]
    assert levels["input"] == pytest.approx(measure_luma("in.mkv", depth), rel=1e-3)
    assert levels["output"] == pytest.approx(measure_luma("whole.mkv", depth), rel=1e-3)
    assert levels["input"]["outside"] > 0.05


def test_the_sidecar_says_when_and_how_long(copy):
    before = datetime.now(UTC).replace(microsecond=0)
    copy(make_video("in.mkv"), "out.mkv")
    record = read_record("out.mkv")
    assert before <= datetime.fromisoformat(record["date"]) <= datetime.now(UTC)
    assert record["run_seconds"] > 0


@pytest.mark.parametrize("output", ["out.mkv", "out.mp4", "out.mov", "out.y4m"])
def test_ffmpeg_reproduces_the_frame_checksums(copy, output):
    make_video("in.mkv", f"{FFV1} -c:a pcm_s16le", rate="30000/1001", inputs=make_noise_input(0.3))
    copy("in.mkv", output, *FRAMEMD5, "--set", "output.chunk_frames=4")
    listed = Path(read_record(output)["output"]["framemd5"]).read_text()
    assert listed == ffmpeg(f"-i {output} -an -f framemd5 -").decode()


def test_checksums_never_outlive_their_output_or_replace_a_strangers_file(copy):
    copy(make_video("in.mkv"), "out.mkv", *FRAMEMD5)
    copy("in.mkv", "out.mkv", "--overwrite")
    assert not Path("out.mkv.framemd5").exists()
    Path("new.mkv.framemd5").write_text("mine")
    assert "--overwrite" in copy("in.mkv", "new.mkv", *FRAMEMD5, status=2).err
    copy("in.mkv", "new.mkv")
    assert Path("new.mkv.framemd5").read_text() == "mine"
    assert "output.framemd5" in copy("in.mkv", "%d.png", *FRAMEMD5, status=2).err
