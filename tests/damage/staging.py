"""Drawn moments as the pictures that a repair sees, and one repair run on them."""

from dataclasses import replace

import numpy as np

from vidrestore.frames import Layout, Picture
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

GREY = Layout()


def stage_pictures(moments, layout=GREY, *, fields=True, sigma=1.5, first=0):
    """Return each moment, a luma or a tuple of planes in levels, as a noisy stored field or frame."""
    random, pictures = np.random.default_rng(0), []
    for time, moment in enumerate(moments, first):
        planes = moment if isinstance(moment, tuple) else (moment,)
        planes = tuple(layout.to_stored(np.float32(p + sigma * random.standard_normal(p.shape))) for p in planes)
        times = range(time, time + 1) if fields else range(2 * time, 2 * time + 2)
        pictures.append(Picture(planes, times, time % 2 if fields else None))
    return pictures


def run_repair(kind, pictures, layout=GREY, *, mode="auto", found=True, threads=1):
    """Return the pictures after one kind's repair. `found` is what the samples are taken to have shown."""
    problem = Problem(layout, findings={kind.name: kind.finding_type(found)})
    config = replace(problem.config, repair=replace(problem.config.repair, **{kind.name: mode}))
    with Workers(threads) as workers:
        return list(kind.repair(pictures, replace(problem, config=config), workers))


def measure_rms_error(pictures, truths, plane=0, layout=GREY):
    """Return the root mean square difference in levels, over each picture's own rows and away from the sides."""
    gaps = []
    for picture, truth in zip(pictures, truths, strict=True):
        rows = slice(None) if picture.parity is None else slice(picture.parity, None, 2)
        gaps.append((layout.to_levels(picture.planes[plane]) - layout.to_levels(truth.planes[plane]))[rows, 6:-6])
    return float(np.sqrt(np.mean(np.square(gaps))))


def list_changed(pictures, originals):
    """Return the indices of the pictures that differ in any bit."""
    pairs = enumerate(zip(pictures, originals, strict=True))
    return [at for at, (a, b) in pairs if not all(map(np.array_equal, a.planes, b.planes))]
