"""Time the whole process beside the codecs alone, on a worn tape made from the sample; then the GIL and the stages.

Wall times need idle cores.
"""

import argparse
import cProfile
import os
import pstats
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import imageio_ffmpeg
from demo import SAMPLE, WORN_TAPE
from results import Row, format_table, replace_rows
from usage import run_timed

FFMPEG = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y"]
VIDRESTORE = [sys.executable, "-m", "vidrestore"]
FFV1 = ["-c:v", "ffv1", "-level", "3", "-g", "1"]
PRESETS = ("fast", "balanced", "best")
SAMPLE_FRAMES = 30
WARM_UP_SECONDS = 0.12
RESTORING = re.compile(r"restore_chunks|read_with_margins")  # in the stacks of the stream's thread and the decoder's


def make_tape(folder: Path, size: str, fields: int) -> Path:
    """Write the sample, tiled to the size, then damaged and looped."""
    clean, short, tape = (folder / f"{name}-{size}.mkv" for name in ("clean", "worn", f"worn-{fields}"))
    if not short.exists():
        tiled = f"split=6,hstack=6,split=4,vstack=4,crop={size.replace('x', ':')}:0:0"
        run_timed(*FFMPEG, "-i", SAMPLE, "-filter_complex", tiled, *FFV1, clean)
        run_timed(*VIDRESTORE, "degrade", clean, "-o", short, *WORN_TAPE.split(), "--quiet")
    run_timed(
        *FFMPEG, "-stream_loop", fields // SAMPLE_FRAMES, "-i", short, "-frames:v", fields // 2, "-c", "copy", tape
    )
    return tape


def time_whole_process(folder: Path, size: str, fields: int, jobs: list[str]) -> Iterator[Row]:
    """Yield a row for the codecs alone, and one for each job: a preset, and any further flags."""
    tape, output = make_tape(folder, size, fields), folder / "out.mkv"
    restore = [*VIDRESTORE, "restore", tape, "-o", output, "--overwrite", "--quiet", "--preset"]

    def measure(job: str, *command: object) -> Row:
        shutil.rmtree(folder / "vidrestore", ignore_errors=True)  # the index of the run before
        wall, cpu, memory = run_timed(*command)
        row = {
            "size": size,
            "frames": fields,
            "job": job,
            "frames/s": round(fields / wall, 1),
            "CPU ms a frame": round(1000 * cpu / fields),
        }
        return row | {"peak MB": round(memory), "kB a frame": round(output.stat().st_size / fields / 1000)}

    yield measure("the codecs alone", *FFMPEG, "-i", tape, "-vf", "fps=2*source_fps", *FFV1, output)
    for job in jobs:
        run_timed(*restore, *job.split(), "--duration", WARM_UP_SECONDS)  # so that no figure includes compiling
        yield measure(job, *restore, *job.split())


def measure_gil_share(folder: Path, size: str, fields: int, preset: str) -> float:
    """Return the share of the CPU time while restoring in which the GIL is held, from two sampled profiles."""
    job = ["restore", make_tape(folder, size, fields), "-o", folder / "out.mkv", "--preset", preset, "--threads", 1]
    counts = []
    for only in (["--gil"], []):
        sampler = [Path(sys.executable).with_name("py-spy"), "record", "--nonblocking", "--format", "raw", *only]
        # py-spy can fail on a process that is exiting, after it has written the profile.
        run_timed(
            *sampler,
            "-o",
            folder / "stacks",
            "--",
            *VIDRESTORE,
            *job,
            "--overwrite",
            "-q",
            may_fail=True,
            stdout=subprocess.DEVNULL,
        )
        stacks = (line.rpartition(" ") for line in (folder / "stacks").read_text().splitlines())
        counts.append(
            sum(int(count) for stack, _, count in stacks if RESTORING.search(stack) and "importlib" not in stack)
        )
    return counts[0] / max(counts[1], 1)


def time_stages(folder: Path, size: str, fields: int, presets: list[str]) -> None:
    """Print the CPU time, on one thread, of each kind's stage and of the parts of the engine."""
    import cv2

    from vidrestore.config.schema import Config
    from vidrestore.damage import KINDS
    from vidrestore.engines import solve
    from vidrestore.engines.learned import candidates, smeared_chroma, state, tracking
    from vidrestore.frames import wrap_frame
    from vidrestore.jobs.footage import plan_file
    from vidrestore.networks.inference import apply_network
    from vidrestore.parallel.threads import Workers
    from vidrestore.terms.collaborative import apply_wiener_filter
    from vidrestore.video.reading.probe import probe
    from vidrestore.video.reading.read import read

    parts: dict[str, list[Callable[..., Any]]] = {
        "data steps": [state.start_luma, state.start_chroma, state.PlaneState.apply_data_step],
        "flow": [tracking.measure_flow, tracking.compose_flows],
        "candidates": [candidates.gather_evidence],
        "networks": [apply_network],
        "Wiener filter": [apply_wiener_filter],
        "gathering smeared colour": [smeared_chroma.merge_smeared_chroma],
    }
    source, columns = probe(make_tape(folder, size, fields)), []
    cv2.setNumThreads(0)
    for preset in presets:
        problem = plan_file("restore", source, Config(preset=preset)).problem  # type: ignore[arg-type]
        pictures, column = [wrap_frame(frame, number) for number, frame in enumerate(read(source))], {}
        for kind in KINDS:
            began = time.thread_time()
            pictures = list(kind.repair(pictures, problem, Workers(1))) if kind.is_running(problem) else pictures
            column[kind.name] = time.thread_time() - began
        list(solve(pictures[:4], problem, range(4), Workers(1)))  # loads the networks and the loops
        began = time.thread_time()
        with cProfile.Profile(time.thread_time) as profile:
            deque(solve(pictures, problem, range(fields), Workers(1)), maxlen=0)
        column["the engine"] = time.thread_time() - began
        totals = {place[:2]: figures[3] for place, figures in pstats.Stats(profile).stats.items()}  # type: ignore[attr-defined]
        for name, functions in parts.items():
            places = ((each.__code__.co_filename, each.__code__.co_firstlineno) for each in functions)
            column[f"of that, {name}"] = sum(totals.get(place, 0) for place in places)
        columns.append(column)
    print(f"\n| CPU ms for a frame of worn {size} | {' | '.join(presets)} |\n|{' --- |' * (len(presets) + 1)}")
    for name in columns[0]:
        print(f"| {name} | {' | '.join(f'{1000 * column[name] / fields:.1f}' for column in columns)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", nargs="+", choices=PRESETS, default=list(PRESETS))
    parser.add_argument("--fields", type=int, default=300, help="the frames that each run writes")
    parser.add_argument("--size", default="720x576", help="of the footage")
    parser.add_argument("--record", action="store_true", help="also time HD, and write the results file")
    options = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does
    with tempfile.TemporaryDirectory() as name:
        folder, size, fields, first = Path(name), options.size, options.fields, options.presets[0]
        os.environ["XDG_CACHE_HOME"] = name
        rows = list(time_whole_process(folder, size, fields, [*options.presets, f"{first} --no-repair all"]))
        if options.record:
            rows += time_whole_process(folder, "1920x1080", fields // 3, options.presets)
        print(format_table(list(rows[0]), (list(row.values()) for row in rows)))
        share = measure_gil_share(folder, size, fields, first)
        print(f"\nWith {first}, the GIL is held for {share:.1%} of the CPU time while restoring.", flush=True)
        if options.record:
            replace_rows("bench", rows)
            replace_rows("gil", [{"preset": first, "share": round(share, 3)}])
        time_stages(folder, size, min(fields, 2 * SAMPLE_FRAMES), options.presets)


if __name__ == "__main__":
    main()
