"""Rerun the source papers' experiments on the luma of a clip, and write tables and convergence plots.

Times are CPU seconds on one thread. Example: python scripts/reproduce.py clip.mkv -o build/reproduce --only speed
"""

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from vidrestore.config.kernels import read_kernel
from vidrestore.config.model import PRIORS, SOLVERS, Kind, Model, Solve
from vidrestore.config.schema import Config
from vidrestore.damage.blur.blind import paper
from vidrestore.damage.kind import Damage
from vidrestore.damage.scan.pictures import to_pictures
from vidrestore.degrade import degrade_frames
from vidrestore.engines.variational.formulation import Formulation
from vidrestore.errors import VidrestoreError
from vidrestore.frames import Layout, Noise, Picture, Planes, as_picture
from vidrestore.jobs.tools.metrics import psnr
from vidrestore.problem import Problem
from vidrestore.solvers import solver_named
from vidrestore.solvers.progress import Progress, Record
from vidrestore.stream import restore_frames
from vidrestore.video.probe import probe
from vidrestore.video.read import read

Clip = NDArray[np.uint8]
Row = Sequence[object]
"""An experiment yields a heading as a string, and then its table's rows, the first being the column names."""

SAMPLE = Path(__file__).parents[1] / "sample_data" / "sample.mkv"
FRAMES, SIDE = 12, 128
GAP = 1e-3
"""A solver has converged once this share of its first distance from the least objective is left."""
SEVEN = ("tv", "sltv", "tgv", "tvsg", "soot-tv", "log-tv", "welsch-tv")
JOBS = {
    "noise": Damage(sigma=10),
    "archive": Damage(read_kernel("echo:7,0.25,0.8"), sigma=5, interlace="tff"),
    "blur": Damage(read_kernel("gaussian:1.2"), sigma=1.4),
}


def damaged(clip: Clip, damage: Damage) -> list[Planes]:
    return list(degrade_frames([(frame,) for frame in clip], Layout(), damage))


def problem_for(damage: Damage, config: Config) -> Problem:
    return Problem(
        config=config,
        kernel=damage.kernel,
        scan=damage.interlace or "progressive",
        rate="field" if damage.interlace else "woven",
    )


def pictures_of(clip: Clip, damage: Damage) -> list[Picture]:
    """Damaged pictures that carry their true noise."""
    noise = Noise((damage.sigma**2 + damage.gain * clip.mean()) ** 0.5)
    pictures = to_pictures(map(as_picture, damaged(clip, damage), count()), problem_for(damage, Config()))
    return [replace(picture, noise=(noise,)) for picture in pictures]


def restored(clip: Clip, damage: Damage, config: Config, **changes: Any) -> tuple[float, float]:
    """The PSNR that the product reaches, measuring the noise itself, and its time."""
    frames, started = damaged(clip, damage), time.thread_time()
    result = np.array([planes[0] for planes in restore_frames(frames, replace(problem_for(damage, config), **changes))])
    return psnr(clip, result), time.thread_time() - started


def history(clip: Clip, damage: Damage, config: Config, iterations: int, step_scale: float = 1.0) -> list[Record]:
    """The objective against the solver's time, its set-up left out. `step_scale` scales the usual primal step."""
    formulation = Formulation(pictures_of(clip, damage), problem_for(damage, config), config.solver)
    objective = formulation.objective(0)
    objective = replace(objective, primal_step=step_scale * objective.primal_step)
    for steps in (1, iterations):  # the first run loads the compiled loops
        progress = Progress(steps, objective=objective.value)
        solver_named(config.solver)(objective, objective.window_from(formulation.start(0)), config.solve, progress)
    return [Record(seconds - progress.history[0].seconds, value) for seconds, value in progress.history]


def race(histories: dict[str, list[Record]], plot: Path) -> Iterator[Row]:
    """How long each solver takes to converge, against the first; and a plot of the way there."""
    least = min(record.value for records in histories.values() for record in records)
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    yield "solver", "iterations", "seconds", "times the first"
    first = None
    for name, records in histories.items():
        seconds, values = np.array(records).T
        gaps = (values - least) / (values[0] - least)
        axes.loglog(seconds[1:], gaps[1:], label=name)
        stop = min(np.flatnonzero(gaps <= GAP), default=len(gaps) - 1)
        first, over = first or seconds[stop], "" if gaps[stop] <= GAP else "over "
        yield name, f"{over}{stop}", f"{over}{seconds[stop]:.3f}", f"{over}{seconds[stop] / first:.1f}"
    axes.set(xlabel="CPU seconds", ylabel="share of the objective's first gap", ylim=(GAP / 30, 1))
    axes.legend()
    figure.savefig(plot)


def speed(clip: Clip, folder: Path) -> Iterator[str | Row]:
    """Thesis 5.4."""
    clip = centre(clip[:6])

    def run(job: str, solver: str, iterations: int, step_scale: float = 1.0, **settings: Any) -> list[Record]:
        return history(
            clip, JOBS[job], Config(prior="sltv", solver=solver, solve=Solve(**settings)), iterations, step_scale
        )

    yield "The prox of SLTV, motion and range"
    proxes = {
        "algorithm 15, diagonal": run("noise", "dbfb-free", 200),
        "algorithm 15, bounds on the norms": run("noise", "dbfb-free", 200, preconditioner="bound"),
        "algorithm 15, exact norms": run("noise", "dbfb-free", 200, preconditioner="norm"),
        "algorithm 14, diagonal": run("noise", "dbfb", 200),
        "algorithm 17, exact norms": run("noise", "parallel-dfb", 1500, preconditioner="norm"),
    }
    yield from race(proxes, folder / "prox.png")
    yield "Deinterlacing and deconvolution"
    whole = {
        "palm": run("archive", "palm", 300),
        **{f"condat, step / {part}": run("archive", "condat", 300, 1 / part) for part in (1, 4, 16)},
        "dbfb": run("archive", "dbfb", 300),
    }
    yield from race(whole, folder / "deconvolution.png")


def blind(clip: Clip, folder: Path) -> Iterator[str | Row]:
    """Thesis tables 7.2 and 7.4."""
    for formula in ("gaussian:1.0", "motion:7,30"):
        damage = Damage(read_kernel(formula), sigma=2**0.5)
        assert damage.kernel is not None
        truth, runs = damage.kernel, [pictures_of(clip[first : first + 2], damage) for first in (0, len(clip) - 2)]
        rows, columns = truth.shape
        found = {
            (prior, taps): paper.estimate(runs, Layout(), Config(prior=prior, model=Model(taps=taps)), (rows, columns))
            for prior in SEVEN
            for taps in ((0.0, 1.0), (0.0, float(truth.max())))
        }
        errors = {key: float(np.sum((kernel - truth) ** 2)) for key, kernel in found.items()}
        best, part = found[min(errors, key=errors.__getitem__)], centre(clip[:6])
        before = psnr(part, np.array(damaged(part, damage))[:, 0])
        unblurred = np.sum(truth**2) - 2 * truth[rows // 2, columns // 2] + 1
        yield f"Blind estimation of {formula} (no blur has an error of {unblurred:.2f}; the input, {before:.2f} dB)"
        yield "prior", "kernel error", "with the true peak as bound", "gain with the best kernel, dB"
        for prior in SEVEN:
            after, _ = restored(part, damage, Config(prior=prior, solver="vmfb"), kernel=best)
            yield prior, *(f"{error:.4f}" for key, error in errors.items() if key[0] == prior), f"{after - before:.2f}"


def poisson(clip: Clip, folder: Path) -> Iterator[str | Row]:
    """Pustelnik 5.2, on one frame."""
    still, model = centre(clip[:1]), Model(noise="poisson", gradient="roberts")
    for side in (3, 7):
        damage = Damage(read_kernel(f"box:{side}"), gain=10)
        configs = {solver: Config(prior="hybrid", solver=solver, model=model) for solver in ("ppxa", "ppxa-plain")}
        yield f"PPXA with a {side}x{side} blur and the hybrid prior, towards the objective after 60 iterations"
        yield from race(
            {name: history(still, damage, config, 60) for name, config in configs.items()}, folder / f"ppxa-{side}.png"
        )

    yield "Priors under a 3x3 blur and Poisson noise, in dB, each at its best weight"
    yield "gain", "tv", "wavelet", "hybrid"
    for gain in (1.0, 10.0):
        damage, row = Damage(read_kernel("box:3"), gain=gain), []
        for prior in ("tv", "wavelet", "hybrid"):
            models = [Model(noise="poisson", gain=gain, spatial=2 ** (step / 2)) for step in range(-4, 4)]
            row.append(max(restored(still, damage, Config(prior=prior, model=model))[0] for model in models))
        yield gain, *(f"{score:.2f}" for score in row)

    yield "Data terms with prior tv, in dB"
    yield "noise", "gaussian term", "its own term"
    cases: list[tuple[str, Damage, Model]] = [
        *((f"Poisson, gain {gain}", Damage(gain=gain), Model(noise="poisson")) for gain in (1, 4)),
        ("10% impulses", Damage(sigma=2, impulses=0.1), Model(noise="laplace")),
    ]
    for name, damage, model in cases:
        scores = (restored(centre(clip), damage, Config(prior="tv", model=term))[0] for term in (Model(), model))
        yield name, *(f"{score:.2f}" for score in scores)


def pairs(clip: Clip, folder: Path) -> Iterator[str | Row]:
    """Each prior with its own solver, and each solver with a prior that suits it."""
    clip = centre(clip)
    usual = {Kind.QUADRATIC: "quadratic", Kind.SMOOTH: "huber", Kind.CONVEX: "tv", Kind.NONCONVEX: "tv"}
    own = [(prior, entry.solver) for prior, entry in PRIORS.items()]
    yield "Priors and solvers, in dB; and milliseconds a frame for the noise"
    yield "prior", "solver", *JOBS, "ms"
    restored(clip[:2], JOBS["archive"], Config(prior="tv"))  # loads the compiled loops
    for prior, solver in dict.fromkeys([*own, *((usual[entry.kind], name) for name, entry in SOLVERS.items())]):
        slow = solver in ("ppxa-plain", "gauss-seidel", "coordinate", "direct")
        jobs = [JOBS["noise"]] if slow else JOBS.values()
        results = [restored(clip, damage, Config(prior=prior, solver=solver)) for damage in jobs]
        scores = [f"{score:.2f}" for score, _ in results] + [""] * (len(JOBS) - len(results))
        yield prior, solver, *scores, f"{1000 * results[0][1] / len(clip):.0f}"


def tgv(clip: Clip, folder: Path) -> Iterator[str | Row]:
    """Thesis 6.5.3. A smaller or shorter clip is mirrored out to its size."""
    shape = (72, 284, 348)
    clip = np.pad(clip, [(0, max(0, a - b)) for a, b in zip(shape, clip.shape, strict=True)], mode="reflect")
    clip = clip[: shape[0], : shape[1], : shape[2]]
    before = psnr(clip, np.array(damaged(clip, JOBS["noise"]))[:, 0])
    restored(centre(clip[:2]), JOBS["noise"], Config(prior="tgv"))  # loads the compiled loops
    yield "TGV denoising of 72 frames of 348x284"
    yield "iterations", "input, dB", "output, dB", "seconds"
    for iterations in (30, 60):
        config = Config(prior="tgv", solve=Solve(iterations=iterations, tolerance=0))
        after, seconds = restored(clip, JOBS["noise"], config)
        yield iterations, f"{before:.2f}", f"{after:.2f}", f"{seconds:.1f}"


EXPERIMENTS = {experiment.__name__: experiment for experiment in (speed, blind, poisson, pairs, tgv)}


def centre(clip: Clip) -> Clip:
    top, left = (max(0, side - SIDE) // 2 for side in clip.shape[1:])
    return np.ascontiguousarray(clip[:FRAMES, top : top + SIDE, left : left + SIDE])


def luma(path: Path) -> Clip:
    """Up to 72 frames, an even number of them, in 8 bits."""
    source = probe(path)
    planes = [Layout().to_stored(source.format.layout.to_levels(frame[0])) for frame in read(source, range(72))]
    if len(planes) < 2:
        raise VidrestoreError(f"{path} has fewer than two frames")
    return np.array(planes[: len(planes) // 2 * 2])


def markdown(items: Iterator[str | Row]) -> Iterator[str]:
    for item in items:
        if isinstance(item, str):
            names = next(items)
            yield f"\n## {item}\n\n| {' | '.join(map(str, names))} |\n{'| --- ' * len(names)}|"
        else:
            yield f"| {' | '.join(map(str, item))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", type=Path, default=SAMPLE, help="clean progressive video")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/reproduce"), help="folder for the results")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS), help="experiments to run")
    options = parser.parse_args()
    cv2.setNumThreads(0)
    try:
        clip = luma(options.clip)
        options.output.mkdir(parents=True, exist_ok=True)
        for name in options.only:
            with (options.output / f"{name}.md").open("w") as page:
                for line in markdown(EXPERIMENTS[name](clip, options.output)):
                    print(line, flush=True)
                    print(line, file=page)
    except (VidrestoreError, OSError) as error:
        sys.exit(f"reproduce: {error}")
    print(f"\nWrote {options.output} in {time.process_time():.0f} CPU seconds.")


if __name__ == "__main__":
    main()
