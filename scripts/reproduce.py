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

from vidrestore import estimate_kernel
from vidrestore.config.kernels import read_kernel
from vidrestore.config.model import PRIORS, SOLVERS, FunctionClass, Model, Solve
from vidrestore.config.schema import Config
from vidrestore.damage.blur.blind import paper
from vidrestore.damage.kind import Damage
from vidrestore.damage.scan.pictures import split_into_pictures
from vidrestore.degrade import degrade_frames
from vidrestore.engines.variational.formulation import Formulation
from vidrestore.errors import VidrestoreError
from vidrestore.frames import Floats, Layout, Noise, Picture, Planes, wrap_frame
from vidrestore.jobs.tools.metrics import measure_psnr
from vidrestore.problem import Problem
from vidrestore.solvers import Solver, load_solver, ppxa_terms
from vidrestore.solvers.progress import HistoryEntry, Progress
from vidrestore.stream import restore_frames
from vidrestore.terms.penalties import Interval
from vidrestore.video.reading.probe import probe
from vidrestore.video.reading.read import read

Clip = NDArray[np.uint8]
Row = Sequence[object]
"""An experiment yields a heading as a string, and then its table's rows, the first being the column names."""

SAMPLE = Path(__file__).parents[1] / "sample_data" / "sample.mkv"
CROP_FRAMES = 12
CROP_SIDE = 128
GAP = 1e-3
"""A solver has converged once this share of its first distance from the least objective is left."""
BLIND_PRIORS = ("tv", "sltv", "tgv", "tvsg", "soot-tv", "log-tv", "welsch-tv")
JOBS = {
    "noise": Damage(sigma=10),
    "archive": Damage(read_kernel("echo:7,0.25,0.8"), sigma=5, interlace="tff"),
    "blur": Damage(read_kernel("gaussian:1.2"), sigma=1.4),
}
MAX_ITERATIONS = 300
SETTLED_CHANGE = 1e-5  # of the objective, in one iteration
WEIGHTS = (12.0, 3.0, 48.0)
"""Values of `model.spatial`. For `tv` they are 0.0015 to 0.024 in the paper's units, about the span of its table 3."""
PUBLISHED = Solve(step=paper.STEP, sweeps=20, settled=1e-4)
SECOND_STAGE = Solve(step=paper.STEP, iterations=100)


def _draw_shake_kernel() -> Floats:
    """Return a bent path, with its centre of mass at the centre."""
    turn = np.linspace(0, 3.6, 200)
    path = np.array([2.2 * np.sin(turn), 1.7 * turn])
    down, across = (np.maximum(1 - abs(np.arange(-4, 5)[:, None] - axis + axis.mean()), 0) for axis in path)
    return np.asarray(down @ across.T / len(turn), np.float32)


BLURS = {name: np.asarray(read_kernel(name)) for name in ("gaussian:1.0", "disk:2.5", "motion:7,30")}
BLURS["shake"] = _draw_shake_kernel()


def damage_clip(clip: Clip, damage: Damage) -> list[Planes]:
    return list(degrade_frames([(frame,) for frame in clip], Layout(), damage))


def make_problem(damage: Damage, config: Config) -> Problem:
    return Problem(
        config=config,
        kernel=damage.kernel,
        scan=damage.interlace or "progressive",
        rate="field" if damage.interlace else "woven",
    )


def make_pictures(clip: Clip, damage: Damage) -> list[Picture]:
    """Return damaged pictures that carry their true noise."""
    noise = Noise((damage.sigma**2 + damage.gain * clip.mean()) ** 0.5)
    pictures = split_into_pictures(map(wrap_frame, damage_clip(clip, damage), count()), make_problem(damage, Config()))
    return [replace(picture, noise=(noise,)) for picture in pictures]


def score_restoration(clip: Clip, damage: Damage, config: Config, **changes: Any) -> tuple[float, float]:
    """Return the PSNR that the product reaches, measuring the noise itself, and its time."""
    frames, started = damage_clip(clip, damage), time.thread_time()
    result = np.array(
        [planes[0] for planes in restore_frames(frames, replace(make_problem(damage, config), **changes))]
    )
    return measure_psnr(clip, result), time.thread_time() - started


def record_history(
    clip: Clip, damage: Damage, config: Config, iterations: int, step_scale: float = 1.0, solver: Solver | None = None
) -> list[HistoryEntry]:
    """Return the objective against the solver's time, less its set-up. `step_scale` scales the primal step."""
    formulation = Formulation(make_pictures(clip, damage), make_problem(damage, config), config.solver)
    objective = formulation.build_objective(0)
    objective = replace(objective, primal_step=step_scale * objective.primal_step)
    solver = solver or load_solver(config.solver)
    for steps in (1, iterations):  # the first run loads the compiled loops
        progress = Progress(steps, objective=objective.value)
        solver(objective, objective.make_window(formulation.guess_start(0)), config.solve, progress)
    return [HistoryEntry(seconds - progress.history[0].seconds, value) for seconds, value in progress.history]


def compare_convergence(histories: dict[str, list[HistoryEntry]], plot: Path) -> Iterator[Row]:
    """Yield how long each solver takes to converge, against the first; and a plot of the way there."""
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


def run_speed(clip: Clip, folder: Path) -> Iterator[str | Row]:
    """Compare how fast the solvers converge (thesis 5.4)."""
    clip = crop_centre(clip[:6])

    def run(job: str, solver: str, iterations: int, step_scale: float = 1.0, **settings: Any) -> list[HistoryEntry]:
        return record_history(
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
    yield from compare_convergence(proxes, folder / "prox.png")
    yield "Deinterlacing and deconvolution"
    whole = {
        "palm": run("archive", "palm", 300),
        **{f"condat, step / {part}": run("archive", "condat", 300, 1 / part) for part in (1, 4, 16)},
        "dbfb": run("archive", "dbfb", 300),
    }
    yield from compare_convergence(whole, folder / "deconvolution.png")


def run_blind(clip: Clip, folder: Path) -> Iterator[str | Row]:
    """Estimate kernels as Abboud 2019, 4.1 does: on 20 whole frames, with its start, steps and stops.

    Each weight is the best on the centre.
    """
    for name, truth in BLURS.items():
        whole, part = (
            make_pictures(frames, Damage(truth, sigma=2**0.5)) for frames in (clip[:20], crop_centre(clip[:2]))
        )
        yield f"The published protocol on {name}; no blur has an error of {measure_unblurred_error(truth):.3f}"
        yield "prior", "weight", "error", "iterations"
        for prior in BLIND_PRIORS:
            weight = tune_weight(part, truth, prior, 1.0)[1]
            error, iterations = estimate_as_published(whole, truth, prior, 1.0, weight)
            yield prior, weight, f"{error:.4f}", iterations


def run_bounds(clip: Clip, folder: Path) -> Iterator[str | Row]:
    """Estimate kernels on the centre of two frames, with and without the true peak as a bound on every tap."""
    for name, truth in BLURS.items():
        part = make_pictures(crop_centre(clip[:2]), Damage(truth, sigma=2**0.5))
        yield f"Errors on {name}, each at its best weight; no blur has {measure_unblurred_error(truth):.3f}"
        yield "prior", "taps from 0 to 1", "taps under the true peak"
        for prior in BLIND_PRIORS:
            yield prior, *(f"{tune_weight(part, truth, prior, peak)[0]:.4f}" for peak in (1.0, float(truth.max())))


def tune_weight(pictures: list[Picture], truth: Floats, prior: str, peak: float) -> tuple[float, float]:
    """Return the least error of any weight, and that weight. Of weights that do equally well, the middle one wins."""
    errors = {weight: round(estimate_as_published(pictures, truth, prior, peak, weight)[0], 4) for weight in WEIGHTS}
    best = min(errors, key=errors.__getitem__)
    return errors[best], best


def measure_unblurred_error(truth: Floats) -> float:
    return measure_squared_error(paper.build_sharpest_kernel(truth.shape, 1.0), truth)


def estimate_as_published(
    pictures: list[Picture], truth: Floats, prior: str, peak: float, weight: float
) -> tuple[float, int]:
    """Return the kernel's error when the objective has settled, and the iterations that took."""
    config = Config(prior=prior, model=Model(spatial=weight, temporal=0.03), solve=PUBLISHED)
    start = paper.build_sharpest_kernel(truth.shape, peak)
    method, before = paper.Alternation([pictures], Problem(config=config), start, Interval(0.0, peak)), np.inf
    for iteration, kernel in enumerate(method.kernels()):
        value = method.value()
        if abs(value - before) <= SETTLED_CHANGE * abs(value) or iteration == MAX_ITERATIONS:
            return measure_squared_error(kernel, truth), iteration
        before = value
    raise AssertionError("the alternation has no end of its own")


def run_untuned(clip: Clip, folder: Path) -> Iterator[str | Row]:
    """Run `blind-estimate` with only a prior and a size, then the second stage of Abboud 2019, 4.2, on the centre."""
    clip = clip[:20]
    for name, truth in BLURS.items():
        damage, found = Damage(truth, sigma=2**0.5), {}
        frames = np.array(damage_clip(clip, damage))[:, 0]
        for prior in ("learned", *BLIND_PRIORS):
            started = time.thread_time()
            kernel = estimate_kernel(frames, prior=prior, kernel_size="{}x{}".format(*truth.shape), threads=1)
            found[prior] = kernel, time.thread_time() - started
        part = crop_centre(clip[:4])
        before = measure_psnr(part, np.array(damage_clip(part, damage))[:, 0])
        yield f"Told nothing about {name}; the blurred centre is at {before:.2f} dB"
        yield "prior", "error", "seconds", "gain with its kernel, dB", "with the true kernel"
        for prior, (kernel, seconds) in found.items():
            second = Config() if prior == "learned" else Config(prior=prior, solver="vmfb", solve=SECOND_STAGE)
            gains = (score_restoration(part, damage, second, kernel=each)[0] - before for each in (kernel, truth))
            yield (
                prior,
                f"{measure_squared_error(kernel, truth):.4f}",
                f"{seconds:.1f}",
                *(f"{gain:.2f}" for gain in gains),
            )


def measure_squared_error(kernel: Floats, truth: Floats) -> float:
    """Return the error of a kernel, as in Abboud 2019 (51). No shift is forgiven."""
    return float(np.sum((kernel - truth) ** 2))


def run_poisson(clip: Clip, folder: Path) -> Iterator[str | Row]:
    """Compare PPXA's variants, priors and data terms under Poisson noise (Pustelnik 5.2), on one frame."""
    still, model = crop_centre(clip[:1]), Model(noise="poisson", gradient="roberts")
    for side in (3, 7):
        damage = Damage(read_kernel(f"box:{side}"), gain=10)
        config = Config(prior="hybrid", solver="ppxa", model=model)
        solvers = {
            "algorithm 3, a convolution for each group": ppxa_terms.solve_as_published,
            "algorithm 2, a convolution for each group (ppxa-plain)": ppxa_terms.solve_plain,
            "algorithm 3, one convolution for all groups (ppxa)": ppxa_terms.solve_accelerated,
        }
        yield f"PPXA with a {side}x{side} blur and the hybrid prior, towards the objective after 60 iterations"
        yield from compare_convergence(
            {name: record_history(still, damage, config, 60, solver=solver) for name, solver in solvers.items()},
            folder / f"ppxa-{side}.png",
        )

    yield "Priors under a 3x3 blur and Poisson noise, in dB, each at its best weight"
    yield "gain", "tv", "wavelet", "hybrid"
    for gain in (1.0, 10.0):
        damage, row = Damage(read_kernel("box:3"), gain=gain), []
        for prior in ("tv", "wavelet", "hybrid"):
            models = [Model(noise="poisson", gain=gain, spatial=2 ** (step / 2)) for step in range(-4, 4)]
            row.append(max(score_restoration(still, damage, Config(prior=prior, model=model))[0] for model in models))
        yield gain, *(f"{score:.2f}" for score in row)

    yield "Data terms with prior tv, in dB"
    yield "noise", "gaussian term", "its own term"
    cases: list[tuple[str, Damage, Model]] = [
        *((f"Poisson, gain {gain}", Damage(gain=gain), Model(noise="poisson")) for gain in (1, 4)),
        ("10% impulses", Damage(sigma=2, impulses=0.1), Model(noise="laplace")),
    ]
    for name, damage, model in cases:
        scores = (
            score_restoration(crop_centre(clip), damage, Config(prior="tv", model=term))[0] for term in (Model(), model)
        )
        yield name, *(f"{score:.2f}" for score in scores)


def run_pairs(clip: Clip, folder: Path) -> Iterator[str | Row]:
    """Score each prior with its own solver, and each solver with a prior that suits it."""
    clip = crop_centre(clip)
    usual = {
        FunctionClass.QUADRATIC: "quadratic",
        FunctionClass.SMOOTH: "huber",
        FunctionClass.CONVEX: "tv",
        FunctionClass.NONCONVEX: "tv",
    }
    own = [(prior, entry.solver) for prior, entry in PRIORS.items()]
    yield "Priors and solvers, in dB; and milliseconds a frame for the noise"
    yield "prior", "solver", *JOBS, "ms"
    score_restoration(clip[:2], JOBS["archive"], Config(prior="tv"))  # loads the compiled loops
    for prior, solver in dict.fromkeys([*own, *((usual[entry.kind], name) for name, entry in SOLVERS.items())]):
        slow = solver in ("ppxa-plain", "gauss-seidel", "coordinate", "direct")
        jobs = [JOBS["noise"]] if slow else JOBS.values()
        results = [score_restoration(clip, damage, Config(prior=prior, solver=solver)) for damage in jobs]
        scores = [f"{score:.2f}" for score, _ in results] + [""] * (len(JOBS) - len(results))
        yield prior, solver, *scores, f"{1000 * results[0][1] / len(clip):.0f}"


def run_tgv(clip: Clip, folder: Path) -> Iterator[str | Row]:
    """Time TGV denoising (thesis 6.5.3). A smaller or shorter clip is mirrored out to its size."""
    shape = (72, 284, 348)
    clip = np.pad(clip, [(0, max(0, a - b)) for a, b in zip(shape, clip.shape, strict=True)], mode="reflect")
    clip = clip[: shape[0], : shape[1], : shape[2]]
    before = measure_psnr(clip, np.array(damage_clip(clip, JOBS["noise"]))[:, 0])
    score_restoration(crop_centre(clip[:2]), JOBS["noise"], Config(prior="tgv"))  # loads the compiled loops
    yield "TGV denoising of 72 frames of 348x284"
    yield "iterations", "input, dB", "output, dB", "seconds"
    for iterations in (30, 60):
        config = Config(prior="tgv", solve=Solve(iterations=iterations, tolerance=0))
        after, seconds = score_restoration(clip, JOBS["noise"], config)
        yield iterations, f"{before:.2f}", f"{after:.2f}", f"{seconds:.1f}"


EXPERIMENTS = {
    "speed": run_speed,
    "blind": run_blind,
    "bounds": run_bounds,
    "untuned": run_untuned,
    "poisson": run_poisson,
    "pairs": run_pairs,
    "tgv": run_tgv,
}


def crop_centre(clip: Clip) -> Clip:
    top, left = (max(0, side - CROP_SIDE) // 2 for side in clip.shape[1:])
    return np.ascontiguousarray(clip[:CROP_FRAMES, top : top + CROP_SIDE, left : left + CROP_SIDE])


def read_luma(path: Path) -> Clip:
    """Return up to 72 frames of luma, an even number of them, in 8 bits."""
    source = probe(path)
    planes = [Layout().to_stored(source.format.layout.to_levels(frame[0])) for frame in read(source, range(72))]
    if len(planes) < 2:
        raise VidrestoreError(f"{path} has fewer than two frames")
    return np.array(planes[: len(planes) // 2 * 2])


def format_markdown(items: Iterator[str | Row]) -> Iterator[str]:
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
    parser.add_argument("--blurs", nargs="+", choices=BLURS, default=list(BLURS), help="for the blind experiments")
    options = parser.parse_args()
    for name in set(BLURS) - set(options.blurs):
        del BLURS[name]
    cv2.setNumThreads(0)
    try:
        clip = read_luma(options.clip)
        options.output.mkdir(parents=True, exist_ok=True)
        for name in options.only:
            with (options.output / f"{name}.md").open("w") as page:
                for line in format_markdown(EXPERIMENTS[name](clip, options.output)):
                    print(line, flush=True)
                    print(line, file=page)
    except (VidrestoreError, OSError) as error:
        sys.exit(f"reproduce: {error}")
    print(f"\nWrote {options.output} in {time.process_time():.0f} CPU seconds.")


if __name__ == "__main__":
    main()
