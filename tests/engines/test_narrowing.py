"""Colour-under tape is restored at half its width, and keeps what lies beyond that."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from vidrestore.config.schema import Config
from vidrestore.engines import learned
from vidrestore.engines.learned.narrowing import is_narrow_band, narrow_noise
from vidrestore.findings import Finding
from vidrestore.frames import Layout, Noise, Picture
from vidrestore.operators.blur import blur
from vidrestore.operators.half_width import double_width, halve_kernel_width, halve_width
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

LAYOUT = Layout(8, (1, 2))


def make_gaussian(sigma, centre=0.0):
    taps = np.exp(-0.5 * ((np.arange(-12, 13) - centre) / sigma) ** 2)
    return (taps / taps.sum()).astype(np.float32)[None]


def make_problem(luma_sigma=0.8, chroma_sigma=2.0, preset="fast"):
    config = Config(preset=preset, deck=((0.0,),))
    return Problem(LAYOUT, config, make_gaussian(luma_sigma), make_gaussian(chroma_sigma), rate="field")


def make_fields(luma, problem, sigma):
    random, pictures = np.random.default_rng(0), []
    for time in range(8):
        clean = (luma, *[np.full((len(luma), (luma.shape[1] + 1) // 2), 128.0)] * 2)
        planes = tuple(LAYOUT.to_stored(plane + sigma * random.standard_normal(plane.shape)) for plane in clean)
        kernels = (None, problem.chroma_kernel, problem.chroma_kernel)
        pictures.append(Picture(planes, range(time, time + 1), time % 2, noise=(Noise(sigma),) * 3, kernels=kernels))
    return pictures


def make_wave(places):
    return np.sin(0.9 * places)[None].astype(np.float32)


def test_a_wave_keeps_its_size_and_its_place_at_either_width():
    wide, narrow = make_wave(np.arange(200)), make_wave(2 * np.arange(100) + 0.5)
    assert abs(halve_width(wide) - narrow)[:, 8:-8].max() < 0.01
    assert abs(double_width(narrow) - wide)[:, 16:-16].max() < 0.01


def test_a_wave_that_would_alias_is_stopped():
    assert abs(halve_width(np.sin(2.2 * np.arange(200))[None].astype(np.float32)))[:, 8:-8].max() < 0.01


def test_a_halved_kernel_blurs_and_moves_a_halved_plane_alike():
    plane, kernel = np.random.default_rng(1).normal(0, 30, (4, 200)).astype(np.float32), make_gaussian(2.0, 1.5)
    error = blur(halve_width(plane), halve_kernel_width(kernel)) - halve_width(blur(plane, kernel))
    assert abs(error)[:, 12:-12].max() < 0.5  # of a blurred plane whose sigma is 11


@pytest.mark.parametrize("smear", [0.01, 0.7])
def test_narrow_noise_is_that_of_halved_noise(smear):
    def measure(plane):
        lags = (np.mean(plane[:, lag:] * plane[:, :-lag]) / plane.var() for lag in (1, 2))
        return Noise(float(plane.std()), *map(float, lags))

    noise = ndimage.gaussian_filter1d(np.random.default_rng(2).normal(0, 5, (200, 600)), smear).astype(np.float32)
    predicted, measured = narrow_noise(measure(noise)), measure(halve_width(noise))
    assert predicted.sigma == pytest.approx(measured.sigma, rel=0.1)
    assert predicted.across == pytest.approx(measured.across, abs=0.08)


@pytest.mark.parametrize(("luma", "chroma", "expected"), [(0.8, 2.0, True), (0.5, 2.0, False), (0.8, 0.8, False)])
def test_only_a_tape_with_narrow_luma_and_narrow_chroma_is_narrowed(luma, chroma, expected):
    assert is_narrow_band(make_problem(luma, chroma)) == expected


def test_only_fast_narrows_a_compressed_tape_and_best_narrows_none():
    for preset, expected in {"fast": [True, True], "balanced": [True, False], "best": [False, False]}.items():
        problems = (replace(make_problem(preset=preset), findings={"compression": Finding(c)}) for c in (False, True))
        assert list(map(learned.is_narrowed, problems)) == expected


@pytest.mark.parametrize("preset", ["fast", "balanced"])
@pytest.mark.parametrize("width", [320, 325])
def test_a_sharp_title_keeps_its_edges_while_the_noise_goes(preset, width):
    luma = np.full((48, width), 60.0)
    luma[:, 201:260:3] = 200
    problem = make_problem(preset=preset)
    pictures = make_fields(luma, problem, 3)
    assert is_narrow_band(problem)
    _, planes = list(learned.restore(pictures, problem, range(8), Workers(1)))[4]
    assert [plane.shape for plane in planes] == [plane.shape for plane in pictures[0].planes]
    assert np.std((planes[0] - luma)[:, 190:270]) < 3
    assert np.std((planes[0] - luma)[:, :180]) < 2


@pytest.mark.parametrize("preset", ["fast", "balanced"])
@pytest.mark.parametrize("step", [(1, 1), (1, 2), (2, 2), (1, 4)])
def test_a_smeared_colour_edge_gets_steeper_and_stays_in_place_in_any_format(preset, step):
    problem = replace(make_problem(preset=preset), layout=Layout(8, step))
    luma = np.where(np.arange(330) < 160, 80, 160).astype(np.float32) * np.ones((48, 1), np.float32)
    colour = 80 + luma[:: step[0], :: step[1]] / 2
    smeared = blur(colour, problem.chroma_kernel)
    planes = tuple(map(LAYOUT.to_stored, (luma, smeared, smeared)))
    pictures = [replace(field, planes=planes) for field in make_fields(luma, problem, 1)]
    _, (_, restored, _) = list(learned.restore(pictures, problem, range(8), Workers(1)))[4]
    assert np.std(restored - colour) < 0.9 * np.std(smeared - colour)
    assert restored.mean() == pytest.approx(colour.mean(), abs=0.2)
