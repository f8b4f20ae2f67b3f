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
from collections.abc import Callable
from pathlib import Path
from typing import Any

import imageio_ffmpeg
from usage import timed

SAMPLE = Path(__file__).resolve().parents[1] / "sample_data" / "sample.mkv"
FFMPEG = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y"]
VIDRESTORE = [sys.executable, "-m", "vidrestore"]
FFV1 = ["-c:v", "ffv1", "-level", "3", "-g", "1"]
GHOST = "echo:12,0.2,0.9"
PRESETS = ("fast", "balanced", "best")
LOOP = 30  # frames in the sample


def make_tape(folder: Path, size: str, fields: int) -> Path:
    """The sample, tiled to the size, then ghosted, noised, interlaced and looped."""
    clean, short, tape = (folder / f"{name}-{size}.mkv" for name in ("clean", "short", fields))
    if not short.exists():
        tiled = f"split=6,hstack=6,split=4,vstack=4,crop={size.replace('x', ':')}:0:0"
        timed(*FFMPEG, "-i", SAMPLE, "-filter_complex", tiled, *FFV1, clean)
        timed(*VIDRESTORE, "degrade", clean, "-o", short, "--kernel", GHOST, "--sigma", 5, "--interlace", "tff", "-q")
    timed(*FFMPEG, "-stream_loop", fields // LOOP, "-i", short, "-frames:v", fields // 2, "-c", "copy", tape)
    return tape


def whole_process(folder: Path, size: str, fields: int, presets: list[str]) -> None:
    """A row for bwdif and one for each preset."""
    tape, output = make_tape(folder, size, fields), folder / "out.mkv"
    restore = [*VIDRESTORE, "deinterlace-deconv", tape, "-o", output, "--kernel", GHOST, "--overwrite", "--quiet"]
    peer = timed(*FFMPEG, "-i", tape, "-vf", "bwdif=1", *FFV1, output)
    for name in ("bwdif", *presets):
        if name != "bwdif":
            timed(*restore, "--preset", name, "--duration", 0.2)  # so that no figure includes compiling
        wall, cpu, memory = peer if name == "bwdif" else timed(*restore, "--preset", name)
        figures = f"{fields / wall:.1f} | {peer.wall / wall:.2f} | {1000 * cpu / fields:.0f} | {memory:.0f}"
        print(f"| {size} | {fields} | {name} | {figures} |", flush=True)


def stages(folder: Path, presets: list[str]) -> None:
    """CPU time on one thread, under the profiler."""
    from vidrestore import stream
    from vidrestore.config.kernels import read_kernel
    from vidrestore.config.schema import Config
    from vidrestore.damage.noise.measurement import measure
    from vidrestore.damage.scan import pictures
    from vidrestore.engines.learned import candidates, moment, tracking
    from vidrestore.problem import Problem
    from vidrestore.terms.collaborative import collaborate
    from vidrestore.terms.learned.network import learned_step
    from vidrestore.video.probe import probe
    from vidrestore.video.read import read
    from vidrestore.video.write import write_video

    parts: dict[str, list[Callable[..., Any]]] = {
        "scan and cuts": [pictures.to_pictures],
        "noise": [measure],
        "data steps": [moment.begin, moment.Plane.improved],
        "flow": [tracking.track, tracking.flows_around],
        "candidates": [candidates.gather],
        "networks": [learned_step],
        "Wiener filter": [collaborate],
        "all but the codec": [stream.restore_frames],
    }
    fields = 2 * LOOP
    tape = make_tape(folder, "720x576", fields)
    source = probe(tape)
    frames, columns = list(read(source)), []
    for preset in presets:
        config = Config(preset=preset)  # type: ignore[arg-type]
        problem = Problem(source.format.layout, config, read_kernel(GHOST), scan="auto", flagged="tff", rate="field")
        list(stream.restore_frames(frames[:3], problem))
        with cProfile.Profile(time.thread_time) as profile:
            restored = list(stream.restore_frames(frames, problem))
        totals = {place[:2]: figures[3] for place, figures in pstats.Stats(profile).stats.items()}  # type: ignore[attr-defined]
        codes = [[function.__code__ for function in functions] for functions in parts.values()]
        columns.append([sum(totals.get((c.co_filename, c.co_firstlineno), 0) for c in part) for part in codes])
    print(f"\n| CPU ms for a frame of 720x576 | {' | '.join(presets)} |\n|{' --- |' * (len(presets) + 1)}")
    for name, *seconds in zip(parts, *columns, strict=True):
        print(f"| {name} | {' | '.join(f'{1000 * part / fields:.1f}' for part in seconds)} |")
    began = time.thread_time()
    list(read(source, threads=1))
    decoding, began = (time.thread_time() - began) / fields, sum(os.times()[:4])  # the encoder is a child process
    with write_video(folder / "out.mkv", source.format, overwrite=True) as write:
        for frame in restored:
            write(frame)
    encoding = (sum(os.times()[:4]) - began) / fields
    print(f"\nBesides, FFV1 takes {1000 * decoding:.1f} ms a frame to decode, and {1000 * encoding:.1f} to encode.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", nargs="+", choices=PRESETS, default=list(PRESETS))
    parser.add_argument("--fields", type=int, default=300, help="the frames that each run writes")
    parser.add_argument("--scaling", action="store_true", help="also ten times the length (first preset), and HD")
    options = parser.parse_args()
    print("| size | frames | method | frames/s | against bwdif | CPU ms a frame | peak MB |\n|" + " --- |" * 7)
    with tempfile.TemporaryDirectory() as name:
        whole_process(Path(name), "720x576", options.fields, options.presets)
        if options.scaling:
            whole_process(Path(name), "720x576", 10 * options.fields, options.presets[:1])
            whole_process(Path(name), "1920x1080", options.fields // 5, options.presets)
        stages(Path(name), options.presets)


if __name__ == "__main__":
    main()
