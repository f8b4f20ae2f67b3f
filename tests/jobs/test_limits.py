"""What is over a limit is refused before the tape is indexed, and by a dry run too."""

import json
from pathlib import Path

import pytest
from media import make_video, read_raw_frames

from vidrestore.jobs.restore import run as job
from vidrestore.jobs.restore import split


@pytest.fixture
def no_work(monkeypatch):
    for module, name in ((job, "plan_source"), (split, "survey_tape")):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("the work began"))


def make_gap(name, seconds, codec="ffv1", after="gte(N,20)"):
    jump = f"-vf setpts='N/25/TB+{after}*{seconds}/TB'".replace(",", r"\,").replace("'", "")
    return make_video(name, f"{jump} -fps_mode passthrough -c:v {codec}", frames=40)


@pytest.mark.parametrize("extra", [[], ["--dry-run"], ["--split"]])
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--scale", 4], "8400x64, over the limit of 8192"),
        (["--scale", 4, "--edges", "crop"], "over the limit of 8192"),
        (["--kernel", "gaussian:9"], "larger than the frame"),
        (["--set", "stretches=[{from: 0, to: 1, kernel: 'gaussian:9'}]"], "larger than the frame"),
        (["--crop", "8,8,0,0"], "leaves nothing"),
    ],
)
def test_a_size_is_refused_before_the_work(run, no_work, flags, cause, extra):
    make_video("in.mkv", frames=2, size="2100x16")
    output = "out" if "--split" in extra else "out.mkv"
    run("restore", "in.mkv", "-o", output, *flags, *extra, status=None).fails_with(2, cause)


def test_a_crop_can_bring_the_size_under_the_limit(run):
    make_video("in.mkv", frames=2, size="2100x16")
    run("restore", "in.mkv", "-o", "out.mkv", "--scale", 4, "--crop", "0,0,26,26", "--dry-run")


@pytest.mark.parametrize("rate", [b"1000000:1", b"1:100000"])
def test_an_absurd_rate_in_a_header_is_refused(copy, no_work, rate):
    Path("in.y4m").write_bytes(make_video("in.y4m", "").read_bytes().replace(b"F25:1", b"F" + rate, 1))
    copy("in.y4m", "out.mkv", status=None).fails_with(1, "frames a second", "input.frame_rate")


@pytest.mark.parametrize(("name", "codec"), [("in.mkv", "ffv1"), ("in.mkv", "libx264"), ("in.mov", "mjpeg")])
def test_a_gap_of_hours_is_named_and_refused_and_its_sides_can_be_restored(run, copy, name, codec):
    make_gap(name, 36000, codec)
    for flags in ([], ["--dry-run"]):
        copy(name, "out.mkv", *flags, status=None).fails_with(1, "--end 00:00:00.800", "--start 10:00:00.800")
    assert "900000 repeated frames" in json.loads(run("inspect", name, "--json").out)["notes"][0]
    copy(name, "a.mkv", "--end", "00:00:00.800")
    copy(name, "b.mkv", "--start", "10:00:00.800")
    assert len(read_raw_frames("a.mkv")) == len(read_raw_frames("b.mkv")) == 20
    assert "a gap" in copy(name, "out.mkv", "--dry-run", "--set", "input.longest_gap=11:00:00").out


def test_a_gap_of_minutes_is_named_before_it_is_filled(copy, stop_after):
    make_gap("in.mkv", 120)
    stop_after(1)
    assert "3000 repeated frames" in copy("in.mkv", "out.mkv", status=130).err


@pytest.mark.parametrize("ending", ["mkv", "mov", "avi", "ts"])
def test_a_dry_run_gives_the_whole_length_of_joined_parts(copy, ending):
    parts = [make_video(f"{n}.{ending}", "-c:v mpeg2video" if ending == "ts" else "-c:v ffv1", frames=25) for n in "ab"]
    assert "00:00:02.000" in copy(parts[0], "out.mkv", parts[1], "--join", "--dry-run").out
