"""The papers' priors on streams of frames: the picture, the windows, cuts and ranks."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import cv2
import drawn
import numpy as np
import pytest
from oracles import GHOST
from scipy import ndimage

from vidrestore.config.model import PRIORS, SOLVERS, Model, Solve
from vidrestore.config.schema import Config
from vidrestore.damage.kind import Damage
from vidrestore.degrade import degrade_frames
from vidrestore.engines import variational
from vidrestore.frames import Layout, Noise, Picture
from vidrestore.jobs.tools.metrics import measure_psnr
from vidrestore.parallel.link import make_local_links
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.stream import restore_frames

CLIP = np.array(drawn.store_frames(drawn.pan(1, 26, (40, 48))))[:, 0]
SHORT = CLIP[:6]
NOISE = Damage(sigma=10)


def damage_clip(clip, damage):
    return np.array(list(degrade_frames([(frame,) for frame in clip], Layout(), damage)))[:, 0]


def restore_clip(clip, damage, **settings):
    scan = {"scan": damage.interlace, "rate": "field"} if damage.interlace else {}
    config = Config(**{"prior": "tv", "preset": "fast", **settings})
    problem = Problem(config=config, kernel=damage.kernel, scale=damage.scale, **scan)
    return np.array(list(restore_frames([(frame,) for frame in damage_clip(clip, damage)], problem)))[:, 0]


def make_noisy_pictures(clip, cut=None):
    frames = enumerate(damage_clip(clip, NOISE))
    return [Picture((frame,), range(2 * n, 2 * n + 2), None, n == cut, (Noise(10.0),)) for n, frame in frames]


def restore_stream(pictures, frames=range(99), threads=1, link=None, solver="auto", **solve):
    problem = Problem(config=Config(prior="tv", solver=solver, solve=Solve(**solve)))
    with Workers(threads) as workers:
        results = variational.restore(pictures, problem, range(2 * frames.start, 2 * frames.stop), workers, link)
        return [planes[0] for _, planes in results]


@pytest.mark.parametrize("prior", PRIORS)
def test_every_prior_removes_noise_untuned(prior):
    assert (
        measure_psnr(SHORT, restore_clip(SHORT, NOISE, prior=prior))
        > measure_psnr(SHORT, damage_clip(SHORT, NOISE)) + 2.5
    )


@pytest.mark.parametrize("solver", [name for name in SOLVERS if name != "direct"])
def test_every_solver_restores_a_tape_as_the_default_one_does(solver):
    tape, clip = Damage(GHOST, sigma=5, interlace="tff"), SHORT[:4, :24, :24]
    settings = {"prior": "quadratic", "sigma": 5.0, "preset": "best"}
    default = measure_psnr(clip, restore_clip(clip, tape, **settings))
    assert measure_psnr(clip, restore_clip(clip, tape, solver=solver, **settings)) == pytest.approx(default, abs=0.5)


@pytest.mark.parametrize("prior", ["tv", "huber", "log-tv"])
def test_without_noise_or_blur_the_lines_are_kept_and_the_others_beat_interpolation(prior):
    result = restore_clip(SHORT, Damage(interlace="tff"), prior=prior, sigma=0.0)
    interpolated = SHORT.astype(float)
    for time, frame in enumerate(interpolated):
        np.testing.assert_array_equal(result[time, time % 2 :: 2], SHORT[time, time % 2 :: 2])
        frame[1 + time % 2 : -1 : 2] = (frame[time % 2 : -2 : 2] + frame[2 + time % 2 :: 2]) / 2
    assert measure_psnr(SHORT, result) > measure_psnr(SHORT, interpolated) + 1


@pytest.mark.parametrize(
    ("noise", "damage", "margin"), [("poisson", Damage(gain=2), 0), ("laplace", Damage(impulses=0.1), 6)]
)
def test_each_noise_is_best_met_by_its_own_data_term(noise, damage, margin):
    own, gaussian = (
        restore_clip(SHORT, damage, model=Model(noise=name), preset="balanced") for name in (noise, "gaussian")
    )
    assert measure_psnr(SHORT, own) > measure_psnr(SHORT, gaussian) + margin


def test_impulses_are_removed_better_than_by_a_median_filter():
    damage = Damage(sigma=2, impulses=0.1)
    median = ndimage.median_filter(damage_clip(SHORT, damage), (1, 3, 3))
    result = restore_clip(SHORT, damage, model=Model(noise="laplace"), sigma=2.0, preset="balanced")
    assert measure_psnr(SHORT, result) > measure_psnr(SHORT, median) + 1


def test_strength_applies_to_impulse_noise_too():
    damage = Damage(sigma=5, impulses=0.02)
    results = [restore_clip(SHORT, damage, model=Model(noise="laplace"), strength=share) for share in (0.0, 0.5, 1.0)]
    none, half, full = (abs(result.astype(int) - damage_clip(SHORT, damage)).mean() for result in results)
    assert 0 == none < half < full


def test_enlarging_beats_lanczos():
    damage = Damage(np.outer([1, 2, 1], [1, 2, 1]).astype(np.float32) / 16, scale=2)
    lanczos = [
        cv2.resize(frame, None, fx=2, fy=2, interpolation=cv2.INTER_LANCZOS4) for frame in damage_clip(SHORT, damage)
    ]
    assert measure_psnr(SHORT, restore_clip(SHORT, damage, sigma=0.5)) > measure_psnr(SHORT, np.array(lanczos)) + 1.5


def test_chroma_is_restored_with_lumas_motion():
    chroma = [cv2.resize(frame, (23, 20), interpolation=cv2.INTER_AREA) for frame in SHORT[:, :39, :45]]
    clean, layout = list(zip(SHORT[:, :39, :45], chroma, chroma, strict=True)), Layout(chroma_step=(2, 2))
    noisy = list(degrade_frames(clean, layout, NOISE))

    def chroma_psnr(temporal):
        problem = Problem(layout, Config(prior="tv", sigma=10.0, model=Model(temporal=temporal)))
        return measure_psnr(np.array(chroma), np.array([frame[2] for frame in restore_frames(noisy, problem)]))

    assert chroma_psnr(1.0) > chroma_psnr(0.0) + 1.5


@pytest.mark.parametrize("prior", ["tv", "quadratic"])
def test_range_and_support_hold(prior):
    result = restore_clip(SHORT, NOISE, prior=prior, model=Model(range=(16, 150), support=(2, 0, 0, 3)))
    assert result.max() == 150
    assert (result[:, :2] == 16).all() and (result[:, :, -3:] == 16).all()
    assert result[:, 2:, :-3].mean() > 60


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("shape", [(1, 2, 2), (4, 4, 3)])
def test_tiny_flat_clips_stay_flat(prior, shape):
    clip = np.full(shape, 77, np.uint8)
    result = restore_clip(clip, Damage(interlace="tff" if len(clip) > 1 else None), prior=prior, sigma=3.0)
    np.testing.assert_array_equal(result, clip)


def test_no_dip_where_windows_meet():
    pictures = make_noisy_pictures(CLIP)
    windowed, whole = (
        [measure_psnr(*pair) for pair in zip(CLIP, restore_stream(pictures, solver="dbfb", window=w), strict=True)]
        for w in (12, 99)
    )
    np.testing.assert_allclose(windowed, whole, atol=0.1)


def test_a_late_start_and_threads_change_no_bit():
    pictures, first = make_noisy_pictures(CLIP), 23
    late = pictures[first - variational.reach(Problem()) :]
    np.testing.assert_array_equal(restore_stream(late, range(first, 25), threads=2), restore_stream(pictures)[first:25])


def test_the_stream_is_read_only_as_far_as_needed():
    pictures = iter(make_noisy_pictures(CLIP))
    assert len(restore_stream(pictures, range(4), window=4, overlap=1)) == 4
    assert len(list(pictures)) >= len(CLIP) - 10


def test_nothing_crosses_a_cut():
    first, other = make_noisy_pictures(CLIP[:16], cut=13), make_noisy_pictures(255 - CLIP[:16], cut=13)
    plain, spliced = restore_stream(first, iterations=4), restore_stream(first[:13] + other[13:], iterations=4)
    np.testing.assert_array_equal(spliced[:13], plain[:13])
    np.testing.assert_array_equal(spliced[13:], restore_stream(other, iterations=4)[13:])


@pytest.mark.parametrize(
    "bounds", [(0, 12, 26), (0, 5, 7, 20, 26), (0, 20, 30, 40)], ids=["aligned", "short", "past the end"]
)
def test_ranks_give_the_same_bits_wherever_they_meet(bounds):
    pictures, runs = make_noisy_pictures(CLIP), [range(*pair) for pair in pairwise(bounds)]
    with ThreadPoolExecutor(len(runs)) as pool:
        parts = pool.map(
            lambda run, link: restore_stream(pictures, run, link=link, iterations=8), runs, make_local_links(len(runs))
        )
        joined = [frame for part in parts for frame in part]
    np.testing.assert_array_equal(joined, restore_stream(pictures, iterations=8))


def test_the_distributed_solver_is_as_good_as_the_undivided_one():
    pictures = make_noisy_pictures(CLIP[:15])
    shared, alone = (np.array(restore_stream(pictures, solver=solver)) for solver in ("distributed", "dbfb"))
    assert measure_psnr(CLIP[:15], shared) == pytest.approx(measure_psnr(CLIP[:15], alone), abs=0.1)
