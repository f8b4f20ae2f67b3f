"""Measure how a job scales: over ranks, across a kill, and with length. Linux only.

    python scripts/scaling.py ranks resume memory [--frames 400] [-- FLAGS FOR vidrestore denoise]

Each figure is of the whole process, on generated footage of 352x288. Wall times need two idle cores.
"""

import argparse
import atexit
import json
import logging
import os
import signal
import sys
import tempfile
from functools import partial
from pathlib import Path

from usage import Usage, run_timed

KILLED_AT = 0.6  # of the frames


class Bench:
    """Makes clips in a folder, and times `vidrestore denoise` on them with the given flags."""

    def __init__(self, folder: Path, frames: int, flags: list[str]) -> None:
        self.folder, self.frames, self.flags = folder, frames, flags
        self.restore(self.make_clip(8))  # so that no figure includes compiling

    def make_clip(self, frames: int) -> Path:
        import imageio_ffmpeg

        path = self.folder / f"{frames}.mkv"
        source = ["-f", "lavfi", "-i", "testsrc2=s=352x288,noise=alls=12:allf=t", "-frames:v", str(frames)]
        if not path.exists():
            run_timed(imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", *source, "-c:v", "ffv1", path)
        return path

    def restore(self, clip: Path, ranks: int = 1, kill_at: float = 0) -> Usage:
        """Time one run, with one thread for each rank, on as many cores as there are ranks."""
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        job = ["denoise", str(clip), "-o", "out.mkv", "--overwrite", "--quiet", "--threads", "1", *self.flags]
        command = [*launcher, sys.executable, Path(__file__).absolute(), "--instrumented", kill_at, *job]
        pinning = partial(os.sched_setaffinity, 0, sorted(os.sched_getaffinity(0))[:ranks])
        return run_timed(*command, may_fail=kill_at > 0, cwd=self.folder, preexec_fn=pinning)


def measure_ranks(bench: Bench) -> None:
    one = bench.restore(bench.make_clip(bench.frames))
    began, ended, joined = json.loads((bench.folder / "stages.json").read_text())
    two = bench.restore(bench.make_clip(bench.frames), ranks=2)
    print(f"wall: {one.wall:.2f} s on one rank, {two.wall:.2f} s on two: {one.wall / two.wall:.2f} times as fast")

    fixed, shared, join = began + one.cpu - joined, ended - began, joined - ended
    border = max(two.cpu - one.cpu - fixed, 0)
    print(f"CPU of one rank: start and exit {fixed:.2f} s, shared {shared:.2f} s, join {join:.2f} s")
    print(f"CPU of two ranks: {two.cpu:.2f} s, of which {border:.2f} s is the cost of their border")
    print(f"serial share: {(fixed + join) / one.cpu:.1%}")

    messages = [line.split() for log in bench.folder.glob("*.traffic") for line in log.read_text().splitlines()]
    for kind in sorted({message[2] for message in messages}):
        sizes = [int(size) for _, _, own, size in messages if own == kind]
        print(f"messages of {kind}: {len(sizes)}, {sum(sizes)} bytes")


def measure_resume(bench: Bench) -> None:
    clip = bench.make_clip(bench.frames)
    whole = bench.restore(clip)
    bench.restore(clip, kill_at=KILLED_AT)
    print(
        f"killed at {KILLED_AT:.0%} of its frames, the rest takes {bench.restore(clip).cpu / whole.cpu:.0%} of the CPU"
    )


def measure_memory(bench: Bench) -> None:
    few, many = bench.frames // 2, 5 * bench.frames
    short, long = (bench.restore(bench.make_clip(frames)).memory for frames in (few, many))
    print(f"peak memory: {short:.0f} MB on {few} frames, {long:.0f} MB on {many} ({long / short - 1:+.1%})")


def run_instrumented(kill_at: float, arguments: list[str]) -> None:
    """Run the real command, log its messages, and note the CPU time at the ends of its shared work and at exit."""
    from vidrestore.cli import main
    from vidrestore.cli.console import Console

    traffic = logging.getLogger("vidrestore.traffic")
    traffic.setLevel(logging.DEBUG)
    traffic.addHandler(logging.FileHandler(f"{os.getpid()}.traffic", delay=True))
    stages: list[float] = []
    left = float("inf")

    def begin(_: Console, name: str, total: int, done: int) -> None:
        nonlocal left
        left = kill_at * total or left
        stages.append(sum(os.times()[:4]))

    def advance(_: Console, frames: int) -> None:
        nonlocal left
        if (left := left - frames) < 1:
            os.kill(os.getpid(), signal.SIGKILL)

    def end(_: Console) -> None:
        stages.append(sum(os.times()[:4]))
        atexit.register(lambda: Path("stages.json").write_text(json.dumps([*stages, sum(os.times()[:4])])))

    for hook in (begin, advance, end):
        assert hasattr(Console, hook.__name__), f"Console has no {hook.__name__} to replace"
        setattr(Console, hook.__name__, hook)
    sys.argv[1:] = arguments
    main()


def main() -> None:
    if sys.argv[1:2] == ["--instrumented"]:
        run_instrumented(float(sys.argv[2]), sys.argv[3:])
    own = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    measures = {"ranks": measure_ranks, "resume": measure_resume, "memory": measure_memory}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measures", nargs="+", choices=measures)
    parser.add_argument("--frames", type=int, default=400)
    options = parser.parse_args(sys.argv[1:own])
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.frames, sys.argv[own + 1 :])
        for name in options.measures:
            measures[name](bench)


if __name__ == "__main__":
    main()
