"""Time the whole process beside ffmpeg's bwdif, on footage made from the sample, and the stages of one frame.

Wall times need idle cores.
"""

import argparse
import cProfile
import os
import pstats
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import imageio_ffmpeg
from demo import SAMPLE, WORN_TAPE
from usage import run_timed

FFMPEG = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y"]
VIDRESTORE = [sys.executable, "-m", "vidrestore"]
FFV1 = ["-c:v", "ffv1", "-level", "3", "-g", "1"]
DAMAGES = {"worn": WORN_TAPE, "plain": "--sigma 4 --interlace tff"}
PRESETS = ("fast", "balanced", "best")
SAMPLE_FRAMES = 30
WARM_UP_SECONDS = 0.12


def make_tape(folder: Path, kind: str, size: str, fields: int) -> Path:
    """Write the sample, tiled to the size, then damaged and looped."""
    clean, short, tape = (folder / f"{name}-{size}.mkv" for name in ("clean", kind, f"{kind}-{fields}"))
    if not short.exists():
        tiled = f"split=6,hstack=6,split=4,vstack=4,crop={size.replace('x', ':')}:0:0"
        run_timed(*FFMPEG, "-i", SAMPLE, "-filter_complex", tiled, *FFV1, clean)
        run_timed(*VIDRESTORE, "degrade", clean, "-o", short, *DAMAGES[kind].split(), "--quiet")
    run_timed(
        *FFMPEG, "-stream_loop", fields // SAMPLE_FRAMES, "-i", short, "-frames:v", fields // 2, "-c", "copy", tape
    )
    return tape


def time_whole_process(folder: Path, kind: str, size: str, fields: int, jobs: list[str]) -> None:
    """Print a row for bwdif, and one for each job: a preset, and any further flags."""
    tape, output = make_tape(folder, kind, size, fields), folder / "out.mkv"
    restore = [*VIDRESTORE, "restore", tape, "-o", output, "--overwrite", "--quiet", "--preset"]
    peer = run_timed(*FFMPEG, "-i", tape, "-vf", "bwdif=1", *FFV1, output)
    for job in ("bwdif", *jobs):
        if job != "bwdif":
            run_timed(*restore, *job.split(), "--duration", WARM_UP_SECONDS)  # so that no figure includes compiling
        wall, cpu, memory = peer if job == "bwdif" else run_timed(*restore, *job.split())
        figures = f"{fields / wall:.1f} | {peer.wall / wall:.2f} | {1000 * cpu / fields:.0f} | {memory:.0f}"
        print(f"| {kind} | {size} | {fields} | {job} | {figures} |", flush=True)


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
        "data steps": [state.start_picture, state.PlaneState.apply_data_step],
        "flow": [tracking.measure_flow, tracking.compose_flows],
        "candidates": [candidates.gather_evidence],
        "networks": [apply_network],
        "Wiener filter": [apply_wiener_filter],
        "gathering smeared colour": [smeared_chroma.merge_smeared_chroma],
    }
    source, columns = probe(make_tape(folder, "worn", size, fields)), []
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
    parser.add_argument("--scaling", action="store_true", help="also five times the length (first preset), and HD")
    options = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does
    print("| tape | size | frames | job | frames/s | against bwdif | CPU ms a frame | peak MB |\n|" + " --- |" * 8)
    with tempfile.TemporaryDirectory() as name:
        folder, first = Path(name), options.presets[0]
        time_whole_process(folder, "worn", options.size, options.fields, options.presets)
        time_whole_process(folder, "plain", options.size, options.fields, [first, f"{first} --no-repair all"])
        if options.scaling:
            time_whole_process(folder, "worn", options.size, 5 * options.fields, [first])
            time_whole_process(folder, "worn", "1920x1080", options.fields // 3, options.presets)
        time_stages(folder, options.size, min(options.fields, 2 * SAMPLE_FRAMES), options.presets)


if __name__ == "__main__":
    main()
