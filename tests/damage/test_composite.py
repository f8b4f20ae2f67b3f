"""Dot crawl and rainbows, against a coder written here sample by sample."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from drawn import pan
from media import FFV1, ffmpeg
from scipy import ndimage
from scipy.signal import firwin

from vidrestore.damage.composite import Composite
from vidrestore.damage.composite.edges import count_repeated_columns
from vidrestore.damage.composite.locking import find_lock
from vidrestore.damage.composite.subcarrier import NTSC, PAL, list_standards
from vidrestore.frames import Layout, Picture
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

SHAPE, LAYOUT = (160, 192), Layout(chroma_step=(1, 2))
RASTERS = {"NTSC": (227.5, 858, 525), "PAL": (283.7516, 864, 625)}  # cycles and samples in a line; lines


@cache
def draw_scene(speed=(0.4, 1.3), count=8):
    """Y, U and V at full size, for each field time."""
    colours = [ndimage.gaussian_filter(pan(seed, count, SHAPE, speed) - 125, (0, 2, 3)) / 3 + 128 for seed in (2, 3)]
    return np.stack([pan(1, count, SHAPE, speed), *colours], axis=1)


def encode_and_decode_field(moment, time, standard, comb=False, leak=0.0, delay=0, wide_notch=False):
    """Return a field through a composite signal and back, and the carrier's phase at its first sample."""
    cycles, samples, lines = RASTERS[standard]
    y, u, v = moment[:, time % 2 :: 2] - np.array([0, 128, 128])[:, None, None]
    line = (time * lines + 1) // 2 + np.arange(len(y))[:, None]
    phase = 1 + 2 * np.pi * cycles * (line + np.arange(y.shape[1]) / samples)
    carriers = 0.853 * np.sin(phase), 1.203 * np.cos(phase) * (-1) ** (line * (standard == "PAL"))
    signal = y + u * carriers[0] + v * carriers[1]
    band = signal - ndimage.gaussian_filter1d(signal, 2.0)
    if comb:
        band = ndimage.convolve1d(band, [-0.25, 0.5, -0.25] if standard == "NTSC" else [-0.25, 0, 0.5, 0, -0.25], 0)
    u, v = (ndimage.gaussian_filter1d(band * c, 1.6) / np.mean(c**2) for c in carriers)
    y = signal - (1 - leak) * (u * carriers[0] + v * carriers[1])
    if wide_notch:  # three taps, half a cycle of the subcarrier apart
        wide = np.pad(signal, ((0, 0), (32, 32)), "reflect")
        passed = np.cos(np.pi / 2 * np.fft.rfftfreq(wide.shape[1]) * samples / cycles) ** 2
        y = np.fft.irfft(np.fft.rfft(wide) * passed)[:, 32:-32]
        half_band = firwin(31, 0.48)
        u, v = (ndimage.convolve1d((signal - y) * c, half_band) / np.mean(c**2) for c in carriers)
    return np.stack([y, *(ndimage.shift(p, (0, delay), mode="nearest") + 128 for p in (u, v))]), phase[0, 0]


def wrap_field(field, time, layout=LAYOUT):
    down, across = layout.chroma_step
    chroma = (p[:, ::across].reshape(-1, down, p.shape[1] // across).mean(axis=1) for p in field[1:])
    planes = tuple(layout.to_stored(p.astype(np.float32)).repeat(2, axis=0) for p in (field[0], *chroma))
    return Picture(planes, range(time, time + 1), time % 2)


def make_clean_pictures(clip, layout=LAYOUT):
    return [wrap_field(moment[:, time % 2 :: 2], time, layout) for time, moment in enumerate(clip)]


def make_damaged_pictures(clip, standard, layout=LAYOUT, **decoder):
    return [
        wrap_field(encode_and_decode_field(moment, time, standard, **decoder)[0], time, layout)
        for time, moment in enumerate(clip)
    ]


def repair_pictures(pictures, layout=LAYOUT, threads=1):
    with Workers(threads) as workers:
        return list(Composite().repair(pictures, Problem(layout), workers))


def measure_errors(pictures, truth):
    """Return the mean squared error of luma, and of chroma."""
    squares = [
        [np.mean((a.astype(float) - b)[p.parity or 0 :: 2, 4:-4] ** 2) for a, b in zip(p.planes, t.planes, strict=True)]
        for p, t in zip(pictures, truth, strict=True)
    ]
    y, u, v = np.mean(squares, axis=0)
    return np.array([y, (u + v) / 2])


@pytest.mark.parametrize("standard", RASTERS)
@pytest.mark.parametrize(("time", "delay"), [(0, 0), (1, 0), (2, 2), (7, -1)])
def test_the_standard_the_phase_and_the_delay_are_found(standard, time, delay):
    field, phase = encode_and_decode_field(draw_scene()[time], time, standard, leak=0.2, delay=delay)
    lock = find_lock(tuple(plane[::2] for plane in wrap_field(field, time).planes), LAYOUT, (NTSC, PAL))
    assert lock.standard.name == standard
    assert np.cos(lock.phase - phase) > np.cos(0.15)
    assert lock.delay == pytest.approx(delay, abs=0.3)


@pytest.mark.parametrize("standard", RASTERS)
@pytest.mark.parametrize("speed", [(0, 0), (0.4, 1.3)])
@pytest.mark.parametrize("decoder", [{}, {"leak": 0.3}, {"comb": True}], ids=["notch", "leaky", "comb"])
def test_both_luma_and_chroma_come_nearer_the_truth(standard, speed, decoder):
    truth, before = (
        make_clean_pictures(draw_scene(speed)),
        make_damaged_pictures(draw_scene(speed), standard, **decoder),
    )
    assert (measure_errors(repair_pictures(before), truth) < 0.6 * measure_errors(before, truth)).all()


@pytest.mark.parametrize("layout", [Layout(10, (1, 2)), Layout(8, (1, 4)), Layout(8, (2, 2)), Layout(8, (1, 1))])
def test_every_depth_and_chroma_layout_gains(layout):
    truth, before = (
        make_clean_pictures(draw_scene(), layout),
        make_damaged_pictures(draw_scene(), "NTSC", layout, leak=0.3),
    )
    assert (measure_errors(repair_pictures(before, layout), truth) < 0.8 * measure_errors(before, truth)).all()


def test_the_low_frequencies_that_a_wide_notch_took_come_back():
    def measure_error(pictures):
        pairs = zip(pictures, truth, strict=True)
        lumas = [(p.planes[0].astype(float) - t.planes[0])[p.parity :: 2, 16:-16] for p, t in pairs]
        spectra = np.fft.rfft(np.array(lumas) * np.hanning(SHAPE[1] - 32))
        megahertz = np.fft.rfftfreq(SHAPE[1] - 32, 1 / 13.5)
        return np.mean(abs(spectra[..., (megahertz > 0.4) & (megahertz < 1.2)]) ** 2)

    clip = draw_scene((0, 0))[:4].copy()
    clip[:, 0] = ndimage.gaussian_filter(np.random.default_rng(0).normal(128, 60, SHAPE), 0.8)
    truth, before = make_clean_pictures(clip), make_damaged_pictures(clip, "NTSC", wide_notch=True)
    assert measure_error(repair_pictures(before)) < 0.5 * measure_error(before)


def test_the_false_colour_of_repeated_edge_columns_goes():
    truth, before = make_clean_pictures(draw_scene()), make_damaged_pictures(draw_scene(), "PAL")
    for picture in before:
        luma, u, _ = picture.planes
        luma[:, :6], u[:, :3] = luma[:, 6, None], 168
    for after, wanted in zip(repair_pictures(before), truth, strict=True):
        error = after.planes[1].astype(float) - wanted.planes[1]
        assert abs(error[after.parity :: 2, :3].mean()) < 10


def test_neither_blanking_nor_a_plain_picture_has_repeated_columns():
    luma = draw_scene()[0, 0].astype(np.float32)
    assert count_repeated_columns(luma) == 0
    luma[:, :8] = 16
    assert count_repeated_columns(luma) == 0


def test_dropped_frames_do_not_lose_the_phase():
    kept = [0, 1, 4, 5, 6, 7]
    truth, before = (
        [pictures[time] for time in kept]
        for pictures in (make_clean_pictures(draw_scene()), make_damaged_pictures(draw_scene(), "PAL"))
    )
    assert (measure_errors(repair_pictures(before), truth) < 0.6 * measure_errors(before, truth)).all()


def test_whole_frames_are_mended_field_by_field():
    def weave_pictures(fields):
        frames = [replace(top, parity=None, planes=tuple(map(np.copy, top.planes))) for top in fields[::2]]
        for frame, bottom in zip(frames, fields[1::2], strict=True):
            for plane, other in zip(frame.planes, bottom.planes, strict=True):
                plane[1::2] = other[1::2]
        return frames

    film = draw_scene()[:4].repeat(2, axis=0)
    truth, before = weave_pictures(make_clean_pictures(film)), weave_pictures(make_damaged_pictures(film, "NTSC"))
    assert (measure_errors(repair_pictures(before), truth) < 0.5 * measure_errors(before, truth)).all()


def test_chroma_noise_from_after_the_decoder_stays_out_of_luma():
    random = np.random.default_rng(0)
    truth, before = make_clean_pictures(draw_scene()), make_damaged_pictures(draw_scene(), "NTSC", leak=0.3)
    for picture in before:
        for plane in picture.planes[1:]:
            plane[:] = ndimage.gaussian_filter1d(plane + random.normal(0, 12, plane.shape), 2.0)
    assert measure_errors(repair_pictures(before), truth)[0] <= measure_errors(before, truth)[0]


def test_clean_resized_grey_and_tiny_pictures_pass_untouched():
    coded_once = make_damaged_pictures(draw_scene(), "NTSC", leak=0.3)
    for pictures in (
        make_clean_pictures(draw_scene()),
        [replace(p, planes=tuple(cv2.resize(a, None, fx=8 / 9, fy=1) for a in p.planes)) for p in coded_once],
        [replace(p, planes=p.planes[:1]) for p in coded_once],
        [replace(p, planes=tuple(a[:2, :2] for a in p.planes)) for p in coded_once],
    ):
        assert all(after is before for after, before in zip(repair_pictures(pictures), pictures, strict=True))


@pytest.mark.parametrize("rows", [240, 480, 496, 524])
def test_pal_is_looked_for_however_it_is_cropped(rows):
    assert PAL in list_standards(rows)


def test_a_still_pattern_that_looks_like_a_subcarrier_is_picture():
    pictures = make_damaged_pictures(draw_scene(), "NTSC", leak=0.3)[:2] * 3
    assert all(after is before for after, before in zip(repair_pictures(pictures), pictures, strict=True))


def test_a_result_depends_only_on_the_pictures_within_reach():
    pictures, reach = make_damaged_pictures(draw_scene(count=18), "PAL"), Composite.neighbours
    whole, part = repair_pictures(pictures)[8], repair_pictures(pictures[8 - reach : 9 + reach], threads=2)[reach]
    assert all(map(np.array_equal, whole.planes, part.planes))


def test_the_command_finds_and_removes_what_degrade_did(run, here):
    def read_planes(name):
        return np.frombuffer(ffmpeg("-i", here / name, "-f rawvideo -"), np.uint8).astype(float)

    data = LAYOUT.to_stored(draw_scene()).tobytes()
    ffmpeg("-f rawvideo -pix_fmt yuv444p -s 192x160 -i pipe: -pix_fmt yuv422p", FFV1, here / "clean.mkv", data=data)
    run("degrade", "clean.mkv", "-o", "tape.mkv", "--composite", 0.3)
    flags = "--sigma", 0, "--preset", "fast", "--repair", "composite"
    outcome = run("denoise", "tape.mkv", "-o", "mended.mkv", *flags)
    assert "dot crawl and rainbows of NTSC (3.58 MHz)" in outcome.out + outcome.err
    before, after = (
        np.mean((read_planes(name) - read_planes("clean.mkv")) ** 2) for name in ("tape.mkv", "mended.mkv")
    )
    assert after < 0.4 * before
