"""Real ranks, under a real launcher."""

import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from launcher import MPIEXEC, launch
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

TAPE = f"-vf noise=alls=12:allf=t,interlace=lowpass=0 {FFV1} -c:a flac"
COPY = ("denoise", "in.mkv", "-o", "out.mkv", "--sigma", "0", "--preset", "fast")


def errors(done):
    return [line for line in done.stderr.splitlines() if line.startswith("error:")]


def test_five_ranks_give_the_frames_of_one_also_where_they_outnumber_the_frames(run):
    Path("tapes").mkdir()
    make_video("tapes/long.mkv", TAPE, frames=46, rate=50, inputs=make_noise_input(0.92))
    make_video("tapes/short.mkv", TAPE, frames=4, rate=50)
    os.truncate(make_video("tapes/torn.mkv", TAPE, frames=40, rate=50), 30000)
    Path("tapes/bad.mkv").write_text("broken")
    job = ("deinterlace-deconv", "tapes", "--preset", "fast")
    run(*job, "-o", "one", status=1)
    done = launch(5, *job, "-o", "five")
    assert (done.returncode, done.stderr.splitlines()[-1]) == (1, "1 failed, 2 done, 1 short"), done.stderr
    assert done.stderr.count("long.mkv: 46 frames") == 1
    assert list_files("five") == list_files("one")
    for name in ("long.mkv", "short.mkv", "torn.mkv"):
        assert read_raw_frames(f"five/{name}") == read_raw_frames(f"one/{name}")
    assert read_audio("five/long.mkv").tobytes() == read_audio("tapes/long.mkv").tobytes()


@pytest.mark.parametrize(("preset", "prior"), [("fast", "learned"), ("balanced", "learned"), ("fast", "tv")])
def test_frames_go_between_neighbours_only(run, preset, prior):
    make_video("in.mkv", f"-vf noise=alls=12:allf=t {FFV1}", frames=36, size="32x32", pix_fmt="gray")
    job = ("denoise", "in.mkv", "--prior", prior, "--preset", preset)
    run(*job, "-o", "one.mkv")
    logging = "import logging; log = logging.getLogger('vidrestore.traffic'); log.setLevel('DEBUG')\n"
    done = launch(3, *job, "-o", "three.mkv", first=logging + "log.addHandler(logging.FileHandler(f'{rank}.log'))")
    assert done.returncode == 0, done.stderr
    assert read_raw_frames("three.mkv") == read_raw_frames("one.mkv")

    messages = [line.split() for rank in range(3) for line in Path(f"{rank}.log").read_text().splitlines()]
    frames = Counter((int(sender), int(receiver)) for sender, receiver, kind, _ in messages if kind == "frames")
    assert set(frames) == {(0, 1), (1, 0), (1, 2), (2, 1)} and min(frames.values()) > 12
    others = [(sender, int(size)) for sender, _, kind, size in messages if kind != "frames"]
    assert max(size for sender, size in others if sender == "0") < 8 * 32 * 32  # the plan
    assert max(size for sender, size in others if sender != "0") < 32 * 32  # less than one frame


def test_a_failure_on_one_rank_ends_all_with_one_message_and_the_job_resumes(run, here):
    make_video("in.mkv", frames=40)
    failing = wrap_ffmpeg(f'case "$*" in *" 30-"*) [ -e "{here}/mended" ] || exit 1;; esac')
    done = launch(2, *COPY, "--ffmpeg", failing)
    assert (done.returncode, len(errors(done))) == (1, 1)
    assert errors(done)[0].startswith("error: out.mkv: cannot encode: ffmpeg ended with status 1")
    assert "Traceback" not in done.stderr and not Path("out.mkv").exists() and not list_processes(here)
    Path("mended").touch()
    assert "Resuming" in run(*COPY, "--ffmpeg", failing).err
    assert read_raw_frames("out.mkv") == read_raw_frames("in.mkv")


def test_a_rank_that_is_killed_ends_the_job(here):
    make_video("in.mkv", frames=20)
    dying = "import vidrestore.jobs.restore.chunks as c\nif rank: c.Encoder = lambda *_: os.kill(os.getpid(), 9)"
    assert launch(2, *COPY, first=dying).returncode != 0
    assert not Path("out.mkv").exists() and not list_processes(here, patience=5)


def test_a_rank_that_exits_before_the_job_does_not_hang_the_others(here):
    make_video("in.mkv", frames=20)
    done = launch(2, *COPY, first="import sys\nif rank: sys.argv += ['-c', 'not-on-this-node.yaml']")
    assert done.returncode != 0 and errors(done) == ["error: rank 1 ended before the others"]
    assert not Path("out.mkv").exists()


@pytest.mark.parametrize(("argument", "status"), [("--version", 0), ("--no-such-flag", 2)])
def test_the_launcher_gives_our_status_when_ranks_are_slow_to_exit(argument, status):
    done = launch(3, argument, first="import atexit, time; atexit.register(time.sleep, 0.3 * rank)")
    assert done.returncode == status and "BAD TERMINATION" not in done.stdout, done.stdout


def test_ranks_share_the_cores(here):
    telling = (
        "from vidrestore.parallel.launch import get_ranks; open(f'{rank}.txt', 'w').write(str(get_ranks().threads))"
    )
    assert launch(2, "--version", first=telling).returncode == 0
    share = max(len(os.sched_getaffinity(0)) // 2, 1)
    assert [int(Path(f"{rank}.txt").read_text()) for rank in range(2)] == [share, share]


def test_ranks_that_are_not_told_their_number_still_connect(here):
    program = (
        "from vidrestore.parallel.launch import *; open(f'{get_launched_rank()}', 'w').write(str(get_ranks().size))"
    )
    subprocess.run([MPIEXEC, "-pmi-port", "-n", "2", sys.executable, "-c", program], check=True, timeout=300)
    assert [Path(name).read_text() for name in "01"] == ["2", "2"]


def test_the_launcher_of_another_mpi_is_refused(here):
    environment = os.environ | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
    done = subprocess.run([*VIDRESTORE, *COPY], env=environment, capture_output=True, text=True)
    assert done.returncode == 1 and "another MPI" in errors(done)[0]


def test_a_launch_without_mpi_says_what_to_install(here):
    done = launch(2, *COPY, first="import sys; sys.modules['mpi4py'] = None")
    assert done.returncode == 1 and len(errors(done)) == 1 and "install mpi4py" in done.stderr
