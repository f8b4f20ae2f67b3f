"""The papers' priors through the real command, and the script that reruns their experiments."""

import subprocess
import sys
from pathlib import Path

import media
import pytest


@pytest.fixture
def clip(here):
    media.ffmpeg(
        "-f",
        "lavfi",
        "-i",
        "testsrc",
        "-frames",
        "2",
        "-vf",
        "scale=33:25,format=yuv420p",
        "-c:v",
        "ffv1",
        here / "in.mkv",
    )
    return here / "in.mkv"


def test_an_odd_sized_clip_is_enlarged(run, clip, here):
    run("nonblind", clip, "-o", "out.mkv", "--kernel", "gaussian:1", "--scale", 3, "--prior", "tgv", "--preset", "fast")
    assert list(map(len, media.read_raw_frames(here / "out.mkv"))) == [75 * 99 + 2 * 38 * 50] * 2


def test_a_pair_that_cannot_work_is_refused(run, clip):
    run("denoise", clip, "-o", "out.mkv", "--prior", "tv", "--solver", "cg", status=2).fails_with(2, "cg", "dbfb")


def test_a_solver_that_cannot_undo_the_kernel_leaves_no_output(run, clip, here):
    flags = "--kernel", "echo:5,0.2", "--prior", "quadratic", "--solver", "direct"
    run("nonblind", clip, "-o", "out.mkv", *flags, status=2).fails_with(2, "symmetric kernel", "cg")
    assert not (here / "out.mkv").exists()


def test_reproduce_writes_tables_and_plots(clip, here):
    script = Path(__file__).parents[2] / "scripts" / "reproduce.py"
    subprocess.run([sys.executable, script, clip, "-o", "results", "--only", "speed"], check=True)
    assert "| algorithm 14, diagonal |" in (here / "results" / "speed.md").read_text()
    assert (here / "results" / "prox.png").read_bytes().startswith(b"\x89PNG")
