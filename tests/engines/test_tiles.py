"""Tiles against the same problem solved whole, and their memory against what Python traces."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import drawn
import numpy as np
import pytest
from oracles import DEFOCUS, GHOST

from vidrestore.config.model import PRIORS, SOLVERS, FunctionClass, Model, Solve
from vidrestore.config.schema import Config
from vidrestore.damage.kind import Damage
from vidrestore.degrade import degrade_frames
from vidrestore.engines import variational
from vidrestore.engines.variational import tiles
from vidrestore.engines.variational.motion import PairMotion
from vidrestore.engines.variational.windows import BYTES_PER_PIXEL
from vidrestore.frames import Layout, Noise, Picture
from vidrestore.jobs.tools.metrics import measure_psnr
from vidrestore.parallel.link import make_local_links
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.stream import restore_frames

CLIP = np.array(drawn.store_frames(drawn.pan(1, 4, (186, 222))))[:, 0]


def make_pictures(clip):
    return [Picture((frame,), range(2 * n, 2 * n + 2), noise=(Noise(10.0),)) for n, frame in enumerate(clip)]


def restore_stream(pictures, problem, frames=range(99), threads=1, link=None):
    with Workers(threads) as workers:
        results = variational.restore(pictures, problem, range(2 * frames.start, 2 * frames.stop), workers, link)
        return [planes[0] for _, planes in results]


@pytest.mark.parametrize("shape", [(1, 1), (576, 720), (1081, 1919), (7, 8192)])
@pytest.mark.parametrize(("scale", "kernel"), [(1, None), (3, DEFOCUS), (1, np.ones((1, 53), np.float32))])
def test_tiles_keep_each_pixel_once_and_fit_their_memory(shape, scale, kernel):
    problem = Problem(config=Config(prior="tvsg"), kernel=kernel, scale=scale)
    shape = (scale * shape[0], scale * shape[1])
    kept = np.zeros(shape, np.uint8)
    for tile in tiles.plan_tiles(shape, 20, problem, 0, "distributed"):
        kept[tile.solved][tile.kept_inside] += 1
        assert (
            20 * tile.shape[0] * tile.shape[1] * tiles.estimate_bytes_per_pixel(problem, "distributed")
            <= tiles.MAX_BYTES
        )
    assert (kept == 1).all()


@pytest.mark.parametrize(
    ("damage", "model"),
    [
        (Damage(sigma=10), Model(range=(16, 235), support=(3, 0, 0, 5))),
        (Damage(GHOST, sigma=5, interlace="tff"), Model()),
        (Damage(DEFOCUS, sigma=2, scale=3), Model()),
        (Damage(gain=2), Model(noise="poisson")),
    ],
    ids=["support", "fields", "scale", "poisson"],
)
def test_tiles_give_the_picture_that_one_solve_does(damage, model, monkeypatch):
    scan = {"scan": damage.interlace, "rate": "field"} if damage.interlace else {}
    config = Config(prior="tv", preset="fast", model=model)
    problem = Problem(config=config, kernel=damage.kernel, scale=damage.scale, **scan)
    frames = list(degrade_frames([(frame,) for frame in CLIP], Layout(), damage))
    whole = np.array(list(restore_frames(frames, problem)))
    monkeypatch.setattr(tiles, "MAX_BYTES", 1)
    assert len(tiles.plan_tiles(CLIP.shape[1:], len(CLIP), problem, 0, "distributed")) > 1
    tiled = np.array(list(restore_frames(frames, problem)))
    assert measure_psnr(whole, tiled) > 55
    assert abs(whole.astype(int) - tiled).max() <= 2


def test_threads_and_ranks_change_no_bit_of_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "MAX_BYTES", 1)
    pictures = make_pictures(CLIP[:, :32])
    problem = Problem(config=Config(prior="tv", solve=Solve(iterations=5, window=2, overlap=1)))
    alone = restore_stream(pictures, problem)
    np.testing.assert_array_equal(restore_stream(pictures, problem, threads=2), alone)
    with ThreadPoolExecutor(2) as pool:
        parts = pool.map(
            lambda run, link: restore_stream(pictures, problem, run, link=link),
            [range(2), range(2, 4)],
            make_local_links(2),
        )
        np.testing.assert_array_equal(np.concatenate(list(parts)), alone)


def test_motion_out_of_a_tile_is_not_trusted_unless_the_plane_ends_there():
    motion = PairMotion((0, 1), np.tile(np.float32([6, -3]), (8, 8, 1)), np.ones((8, 8), np.float32))
    box = slice(0, 16), slice(8, 24)
    _, confidence = motion.crop_to_tile((1, 1), tiles.Tile((32, 32), box, box))
    np.testing.assert_array_equal(confidence, np.tile(np.arange(16) < 8, (16, 1)))


USUAL = {
    FunctionClass.QUADRATIC: "quadratic",
    FunctionClass.SMOOTH: "huber",
    FunctionClass.CONVEX: "tvsg",
    FunctionClass.NONCONVEX: "tvsg",
}
PAIRS = {
    *((prior, entry.solver) for prior, entry in PRIORS.items()),
    *((USUAL[entry.kind], solver) for solver, entry in SOLVERS.items() if solver != "ppxa-plain"),
    ("hybrid", "ppxa"),
}


@pytest.mark.parametrize(("prior", "solver"), sorted(PAIRS))
def test_a_solver_holds_no_more_than_its_tiles_allow_for(prior, solver):
    pictures = make_pictures(np.tile(CLIP[:, :96, :96], (2, 1, 1)))
    problem = Problem(config=Config(prior=prior, solver=solver, solve=Solve(iterations=2)), kernel=DEFOCUS)
    restore_stream(pictures[:2], problem)  # imports and compiled loops are not the solver's
    tracemalloc.start()
    try:
        restore_stream(pictures, problem)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    allowed = tiles.estimate_bytes_per_pixel(problem, solver) + BYTES_PER_PIXEL
    assert peak / (len(pictures) * 96 * 96) <= allowed
