"""A job that is killed goes on where it stopped, and never mixes in the work of another."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from media import (
    FFV1,
    VIDRESTORE,
    list_files,
    list_processes,
    make_noise_input,
    make_video,
    read_audio,
    read_raw_frames,
    wrap_ffmpeg,
)

from vidrestore.jobs.restore import sidecar

TAPE = f"-vf noise=alls=12:allf=t,interlace=lowpass=0 {FFV1} -c:a flac"
RESTORE = ("deinterlace-deconv", "in.mkv", "--preset", "fast")


def stalled_job(here, at):
    """A real process, and its flags, whose encoder waits once the chunk that starts at a frame has begun."""
    stall = f'touch "{here}/stalled"; while [ -e /proc/$PPID/cwd ]; do read -r _ || sleep 0.05 2>&-; done; exit 1'
    flags = ("--ffmpeg", wrap_ffmpeg(f'case "$*" in *" {at}-"*) [ -e "{here}/go" ] || {{ {stall}; }};; esac'))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # under a shell's `&`, children would ignore it
    process = subprocess.Popen([*VIDRESTORE, *RESTORE, "-o", "out.mkv", *flags], stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, before)
    while not (Path("stalled").exists() and len(list(here.glob("*.partial/*/0*.json"))) == at // 10):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    return process, flags


def test_a_killed_job_resumes_bit_for_bit_and_its_lock_dies_with_it(run, here):
    make_video("in.mkv", TAPE, frames=100, rate=50, inputs=make_noise_input(2))
    run(*RESTORE, "-o", "whole.mkv")
    process, flags = stalled_job(here, at=30)
    run(*RESTORE, "-o", "out.mkv", *flags, status=None).fails_with(1, "another process")
    process.kill()
    process.communicate()
    assert not Path("out.mkv").exists() and not list_processes(here, patience=5)

    Path("go").touch()
    assert "60 frames are already done" in run(*RESTORE, "-o", "out.mkv", *flags).err
    assert read_raw_frames("out.mkv") == read_raw_frames("whole.mkv")
    assert read_audio("out.mkv").tobytes() == read_audio("in.mkv").tobytes()
    resumed, unbroken = (json.loads(Path(f"{name}.mkv.json").read_text()) for name in ("out", "whole"))
    assert (resumed["timeline"], resumed["estimates"]) == (unbroken["timeline"], unbroken["estimates"])
    assert not Path("out.mkv.partial").exists()


KILLED_AT_ITS_THIRD_CHUNK = """
import os, time
from pathlib import Path
from vidrestore.cli import main
from vidrestore.jobs.restore import chunks

def keep(chunk, *more, real=chunks.save_chunk):
    while chunk.start >= 4 and len(list(Path().glob("*/*.partial/*/0*.json"))) < 2:
        time.sleep(0.05)
    return os.kill(os.getpid(), 9) if chunk.start >= 4 else real(chunk, *more)

chunks.save_chunk = keep
main()
"""


@pytest.mark.windows
def test_the_main_job_survives_a_kill_and_leaves_only_its_output(run, here):
    name = make_video("Łódź & [1].mkv", TAPE, frames=12, rate=50, inputs=make_noise_input(0.24))
    job = ("restore", str(name), "--preset", "fast", "--set", "output.chunk_frames=2", "-o")
    run(*job, "whole.mkv")
    killed = subprocess.run([sys.executable, "-c", KILLED_AT_ITS_THIRD_CHUNK, *job, "done/"], capture_output=True)
    assert abs(killed.returncode) == 9, killed.stderr
    assert "Resuming" in run(*job, "done/").err
    assert sorted(os.listdir("done")) == [name.name, f"{name}.json"]
    assert read_raw_frames("done" / name) == read_raw_frames("whole.mkv")
    assert read_audio("done" / name).tobytes() == read_audio(name).tobytes()


def test_ctrl_c_keeps_the_finished_chunks_and_leaves_no_process(here):
    make_video("in.mkv", TAPE, frames=100, rate=50)
    process, _ = stalled_job(here, at=20)
    process.send_signal(signal.SIGINT)
    messages = process.communicate(timeout=60)[1]
    assert (process.returncode, messages.splitlines()[-1]) == (130, "interrupted")
    assert not Path("out.mkv").exists() and not list_processes(here, patience=1)
    assert len(list(here.glob("out.mkv.partial/*/*.piece"))) == 2


@settings(max_examples=4)
@given(st.integers(1, 14), st.integers(1, 6), st.sampled_from(["field", "frame", "film"]), st.floats(0, 1))
def test_no_length_chunk_size_or_interruption_changes_a_frame(run, stop_after, length, chunk, rate, share):
    make_video("in.mkv", TAPE, frames=2 * length, size="32x24", rate=50)
    job = (*RESTORE, "--rate", rate, "--overwrite")
    run(*job, "-o", "whole.mkv", "--set", "output.chunk_frames=99")
    count = {"field": 2 * length, "frame": length, "film": -(-4 * length // 5)}[rate]
    stop_after(round(share * (count - 1)))
    run(*job, "-o", "out.mkv", "--set", f"output.chunk_frames={chunk}", status=130)
    run(*job, "-o", "out.mkv", "--set", f"output.chunk_frames={chunk}")
    assert read_raw_frames("out.mkv") == read_raw_frames("whole.mkv")
    assert len(read_raw_frames("out.mkv")) == count


def test_a_lossy_output_resumes_bit_for_bit_too(copy, stop_after):
    make_video("in.mkv", frames=30)
    copy("in.mkv", "whole.mp4")
    stop_after(15)
    copy("in.mkv", "out.mp4", status=130)
    assert "10 frames are already done" in copy("in.mkv", "out.mp4").err
    assert read_raw_frames("out.mp4") == read_raw_frames("whole.mp4")


@pytest.mark.windows
def test_a_damaged_chunk_is_done_again(copy, stop_after, here):
    make_video("in.mkv", frames=40)
    stop_after(35)
    copy("in.mkv", "out.mkv", status=130)
    first, second, _ = sorted(here.glob("out.mkv.partial/*/*.piece"))
    first.write_bytes(first.read_bytes()[: first.stat().st_size // 2].ljust(first.stat().st_size, b"\0"))
    second.with_suffix(".json").write_text("{")
    assert "10 frames are already done" in copy("in.mkv", "out.mkv").err
    assert read_raw_frames("out.mkv") == read_raw_frames("in.mkv")


@pytest.mark.parametrize("changed", ["input", "config", "kernel file", "version"])
def test_work_from_another_job_is_noticed_and_not_used(copy, stop_after, here, monkeypatch, changed):
    make_video("in.y4m", "", frames=20, size="32x32")
    Path("kernel.txt").write_text("1")
    flags = ["--kernel", "kernel.txt"]
    stop_after(15)
    copy("in.y4m", "out.mkv", *flags, status=130)
    if changed == "input":
        times = os.stat("in.y4m")
        make_video("in.y4m", "-vf negate", frames=20, size="32x32")
        os.utime("in.y4m", ns=(times.st_atime_ns, times.st_mtime_ns))
    elif changed == "config":
        flags += ["--set", "strength=0.5"]
    elif changed == "kernel file":
        Path("kernel.txt").write_text("1 8 1")
    else:
        versions = sidecar.list_versions(None) | {"vidrestore": "99"}
        monkeypatch.setattr(sidecar, "list_versions", lambda chosen: versions)
    messages = copy("in.y4m", "out.mkv", *flags).err
    assert "is not used" in messages and "Resuming" not in messages
    assert list_files(here) == ["in.y4m", "kernel.txt", "out.mkv", "out.mkv.json"]
