"""Smeared colour is measured against luma and put back within its edges, and good colour is left alone."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import cv2
import numpy as np
import pytest
from media import FFV1, ffmpeg, read_raw_frames
from scipy import ndimage, signal
from staging import stage_pictures

from vidrestore.config.schema import Config
from vidrestore.damage.colour import ColourSmear
from vidrestore.damage.colour.simulation import draw_chroma_noise, smear_chroma
from vidrestore.damage.colour.smear import Smear, build_smear_kernel
from vidrestore.damage.wording import describe_findings
from vidrestore.frames import Layout
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.stream import restore_frames

STUDIO, TAPE = Layout(8, (1, 2)), Smear(4, 3, 1)
ROWS, COLUMNS = 144, 192


@cache
def draw_scene(count=8):
    """A pan over coloured discs: time, Y U V, rows, columns."""
    rng = np.random.default_rng(3)
    canvas = np.full((2 * ROWS + count, 2 * COLUMNS + 3 * count, 3), 128, np.uint8)
    for radius in np.sort(rng.integers(8, 50, 260))[::-1].tolist():
        centre = rng.integers(canvas.shape[1::-1]).tolist()
        cv2.circle(canvas, centre, radius, rng.integers([40, 98, 98], [220, 158, 158]).tolist(), -1)
    canvas = cv2.GaussianBlur(canvas.astype(np.float32), (0, 0), 1.3)
    return np.moveaxis([canvas[t::2, 3 * t :: 2][:ROWS, :COLUMNS] for t in range(count)], -1, 1)


def subsample_chroma(clip, layout=STUDIO):
    """Chroma lies between its first two luma columns, and midway between its rows."""
    rows, columns = layout.chroma_step
    chroma = ndimage.shift(clip[:, 1:], (0, 0, 0, max(columns // 2 - 1, 0)), order=0, mode="nearest")
    chroma = chroma.reshape(len(clip), 2, -1, rows, clip.shape[-1] // columns, columns).mean(axis=(3, 5))
    return list(zip(clip[:, 0], chroma[:, 0], chroma[:, 1], strict=True))


def smear_like_tape(clip, smear=TAPE, noise=2.0):
    """SciPy's statement of the damage, at luma's size."""
    chroma = ndimage.gaussian_filter(clip[:, 1:], (0, 0, smear.drop**0.5, smear.width), mode="nearest")
    chroma = ndimage.shift(chroma, (0, 0, smear.drop, smear.delay), order=1, mode="nearest")
    streaky = ndimage.gaussian_filter1d(np.random.default_rng(5).standard_normal(chroma.shape), 6)
    return np.concatenate([clip[:, :1], chroma + noise * streaky / streaky.std()], axis=1).astype(np.float32)


class FakeSamples:
    workers = Workers(1)

    def __init__(self, *runs):
        self.mend_runs = lambda: list(runs)


def measure_colour(*runs, layout=STUDIO, mode="auto"):
    config = Config(repair=replace(Config().repair, colour=mode))
    finding = ColourSmear().detect(FakeSamples(*runs), Problem(layout, config))
    return ColourSmear().decide(finding, Problem(layout, config, findings={"colour": finding}))


def get_smear_figures(problem):
    return list(problem.findings["colour"].smear)


def measure_chroma_error(frames, clean, layout=STUDIO):
    ours, wanted = (np.array([frame[1:] for frame in each], float) for each in (frames, clean))
    return float(np.sqrt(np.mean((ours / layout.unit - wanted) ** 2)))


def restore_colour(moments, smear, layout=STUDIO, preset="fast", sigma=0.0):
    frames = [picture.planes for picture in stage_pictures(moments, layout, fields=False, sigma=sigma)]
    return list(
        restore_frames(frames, Problem(layout, Config(preset=preset), chroma_kernel=build_smear_kernel(smear, layout)))
    )


@pytest.mark.parametrize(
    "layout,fields,smear",
    [
        (STUDIO, True, TAPE),
        (Layout(10, (1, 2)), False, Smear(6, -2, 0)),
        (Layout(8, (2, 2)), False, Smear(3, 7, 3)),
        (Layout(8, (1, 4)), True, Smear(5, 2, 2)),
        (Layout(16), True, TAPE),
    ],
)
def test_the_smear_the_delay_and_the_drop_are_measured(layout, fields, smear):
    problem = measure_colour(
        stage_pictures(subsample_chroma(smear_like_tape(draw_scene(), smear), layout), layout, fields=fields),
        layout=layout,
    )
    assert f"smeared by {get_smear_figures(problem)[0]} pixels" in dict(describe_findings(problem))["Colour"]
    np.testing.assert_allclose(get_smear_figures(problem), smear, atol=0.7, rtol=0.05)


def test_a_trace_of_luma_in_chroma_does_not_hide_the_smear():
    worn = smear_like_tape(draw_scene())
    worn[:, 1] += 0.04 * (worn[:, 0] - 128)
    np.testing.assert_allclose(
        get_smear_figures(measure_colour(stage_pictures(subsample_chroma(worn), STUDIO, sigma=0))), TAPE, atol=0.8
    )


def test_a_steep_filter_is_told_from_a_gaussian_and_not_made_to_ring():
    worn = draw_scene(20).copy()
    worn[:, 1:] = ndimage.convolve1d(ndimage.gaussian_filter1d(worn[:, 1:], 1.4), signal.firwin(81, 0.15))
    smear, clean = (
        Smear(*get_smear_figures(measure_colour(stage_pictures(subsample_chroma(worn), STUDIO, sigma=0)))),
        subsample_chroma(draw_scene(20)[:4]),
    )
    worn = worn[:4]
    ours, as_gaussian = (
        measure_chroma_error(restore_colour(subsample_chroma(worn), one), clean)
        for one in (smear, smear.with_steepness(2))
    )
    assert smear.steepness > 2 and ours < 0.9 * min(as_gaussian, measure_chroma_error(subsample_chroma(worn), clean))


UNDAMAGED = {
    "sharp": subsample_chroma,
    "streaky": lambda clip: subsample_chroma(smear_like_tape(clip, Smear(0, 0, 0), 4)),
    "enlarged": lambda clip: subsample_chroma(ndimage.gaussian_filter(clip, (0, 0, 2, 2))),
    "soft in both directions": lambda clip: subsample_chroma(
        np.concatenate([clip[:, :1], ndimage.gaussian_filter(clip[:, 1:], (0, 0, 3, 3))], axis=1)
    ),
    "colourless": lambda clip: [(y, 0 * u + 128, 0 * v + 128) for y, u, v in subsample_chroma(clip)],
    "grey": lambda clip: list(clip[:, 0]),
    "tiny": lambda clip: subsample_chroma(smear_like_tape(clip)[..., :6, :8]),
}


@pytest.mark.parametrize("name", UNDAMAGED)
def test_undamaged_colour_is_left_alone(name):
    pictures = stage_pictures(UNDAMAGED[name](draw_scene()), STUDIO)
    problem = measure_colour(pictures)
    assert not problem.findings["colour"].found and problem.chroma_kernel is None
    assert all(a is b for a, b in zip(ColourSmear().repair(pictures, problem, Workers(1)), pictures, strict=True))


def test_a_slight_delay_is_undone_only_when_asked():
    pictures = stage_pictures(subsample_chroma(smear_like_tape(draw_scene(), Smear(0, 1, 0))), STUDIO)
    assert measure_colour(pictures).chroma_kernel is None
    assert get_smear_figures(measure_colour(pictures, mode="on"))[1] == pytest.approx(1, abs=0.3)


def test_each_recording_of_a_tape_gets_its_own_smear_wherever_the_stream_starts():
    clip, other = draw_scene()[np.r_[0:8, 6:0:-1, 0:8]], Smear(3, 9, 3)
    pictures = stage_pictures(
        [m for part in (smear_like_tape(clip), clip, smear_like_tape(clip, other)) for m in subsample_chroma(part)],
        STUDIO,
    )
    pictures = [replace(picture, cut=time in (22, 44)) for time, picture in enumerate(pictures)]
    problem = measure_colour(pictures[:8])
    whole, late = (list(ColourSmear().repair(pictures[start:], problem, Workers(1))) for start in (0, 33))
    assert all(problem.get_kernel(1, picture) is problem.chroma_kernel for picture in whole[:22])
    assert all(problem.get_kernel(1, picture) is None and not picture.repaired for picture in whole[22:44])
    np.testing.assert_allclose([[*p.repaired["colour"].values()] for p in whole[44:64]], [other] * 20, atol=1)
    assert [picture.repaired for picture in late[20:]] == [picture.repaired for picture in whole[53:]]


@pytest.mark.parametrize("layout", [STUDIO, Layout(8, (2, 2))])
def test_the_kernel_and_the_simulator_have_the_smears_moments(layout):
    smear, dot = Smear(4.5, 2.7, 2), np.pad(np.ones((1, 1), np.float32), 30)
    for spread in (
        build_smear_kernel(smear, layout),
        smear_chroma(dot, smear, layout),
        smear_chroma(dot, smear._replace(tail=0.6), layout),
    ):
        down, along = (step * (np.arange(n) - n // 2) for step, n in zip(layout.chroma_step, spread.shape, strict=True))
        delay = spread.sum(axis=0) @ along
        width = (spread.sum(axis=0) @ (along - delay) ** 2) ** 0.5
        np.testing.assert_allclose([spread.sum(), width, delay, spread.sum(axis=1) @ down], [1, *smear[:3]], atol=0.1)


def test_streaks_run_along_the_rows():
    noise = draw_chroma_noise((200, 200), 8, STUDIO, np.random.default_rng(0))
    moments = [np.mean(noise**2), np.mean(noise[:, 8:] * noise[:, :-8]), np.mean(noise[1:] * noise[:-1])]
    np.testing.assert_allclose(moments, [1, np.exp(-1), 0], atol=0.07)


@pytest.mark.parametrize(
    "preset,layout,most",
    [("fast", Layout(10, (1, 2)), 0.42), ("balanced", STUDIO, 0.38), ("fast", Layout(8, (1, 4)), 0.45)],
)
def test_most_of_the_error_goes(preset, layout, most):
    clean, worn = subsample_chroma(draw_scene(), layout), subsample_chroma(smear_like_tape(draw_scene()), layout)
    assert measure_chroma_error(
        restore_colour(worn, TAPE, layout, preset), clean, layout
    ) < most * measure_chroma_error(worn, clean)


@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_flat_colour_loses_its_streaks_and_takes_no_texture(preset):
    clip = draw_scene()[:, :, :64, :96].copy()
    clip[:, 1], clip[:, 2] = 100, 170
    assert (
        measure_chroma_error(
            restore_colour(subsample_chroma(smear_like_tape(clip, noise=3)), TAPE, preset=preset),
            subsample_chroma(clip),
        )
        < 1.1
    )


def test_a_kernel_that_is_too_wide_draws_no_fringes():
    clip = np.full((6, 3, 48, 128), 128, np.float32)
    clip[..., 64:] = np.reshape([60, 180, 100], (3, 1, 1))
    blue = np.array(
        [
            frame[1]
            for frame in restore_colour(subsample_chroma(smear_like_tape(clip, noise=0)), Smear(7, 3, 1), sigma=1)
        ]
    ).mean((0, 1))
    assert blue.min() > 125.5 and blue.max() < 182.5 and blue[30] < 131 and blue[33] > 177


def save_clip(name, moments):
    data = b"".join(
        plane.tobytes() for p in stage_pictures(moments, STUDIO, fields=False, sigma=0) for plane in p.planes
    )
    ffmpeg(f"-f rawvideo -pix_fmt yuv422p -s {COLUMNS}x{ROWS} -i pipe: -vf setfield=prog", FFV1, Path(name), data=data)
    return name


def measure_chroma_gap(name, other="clean.mkv", filters="null"):
    a, b = (
        np.frombuffer(b"".join(each), np.uint8)
        for each in (read_raw_frames(name, None, filters), read_raw_frames(other))
    )
    gaps = (a.astype(float) - b).reshape(-1, 2, ROWS * COLUMNS)[:, 1]
    return float(np.sqrt(np.mean(gaps**2)))


def test_restore_undoes_what_degrade_does_and_says_so(run):
    run(
        "degrade",
        save_clip("clean.mkv", subsample_chroma(draw_scene())),
        "-o",
        "worn.mkv",
        "--colour",
        4,
        "--interlace",
        "tff",
    )
    said = run("restore", "worn.mkv", "-o", "out.mkv", "--preset", "fast", "--kernel", "none")
    assert (
        "Colour: moderate, smeared by" in said.out + said.err and "Repaired colour: 8 pictures" in said.out + said.err
    )
    assert measure_chroma_gap("out.mkv") < 0.45 * measure_chroma_error(
        subsample_chroma(smear_like_tape(draw_scene())), subsample_chroma(draw_scene())
    )
    facts = json.loads(run("inspect", "worn.mkv", "--json").out)["damage"]["colour"]
    np.testing.assert_allclose([facts[name] for name in Smear._fields], TAPE, atol=0.7)


@pytest.mark.parametrize(
    "flags,most",
    [
        (["--set", "chroma_kernel=auto"], 0.45),
        (["--set", "chroma_kernel=auto", "--set", "prior=tv"], 0.8),
        (["--set", "chroma_kernel=auto", "--scale", 2], 0.45),
        (["--set", "chroma_kernel=kernel.txt"], 0.45),
    ],
)
def test_chroma_kernel_through_the_command(run, flags, most):
    save_clip("clean.mkv", subsample_chroma(draw_scene()[:4]))
    np.savetxt("kernel.txt", build_smear_kernel(TAPE, STUDIO))
    worn = save_clip("worn.mkv", subsample_chroma(smear_like_tape(draw_scene()[:4])))
    run("nonblind", worn, "-o", "out.mkv", "--preset", "fast", "--kernel", "none", *flags)
    assert measure_chroma_gap("out.mkv", filters=f"scale={COLUMNS}:{ROWS}") < most * measure_chroma_gap(worn)


def test_chroma_sigma_through_the_command(run):
    clean = subsample_chroma(draw_scene()[:4])
    rng = np.random.default_rng(1)
    noisy = save_clip("noisy.mkv", [(y, *(p + rng.normal(0, 6, p.shape) for p in chroma)) for y, *chroma in clean])
    for sigma in (0, 6):
        run("denoise", noisy, "-o", f"{sigma}.mkv", "--preset", "fast", "--sigma", 0, "--set", f"chroma_sigma={sigma}")
    assert read_raw_frames("0.mkv") == read_raw_frames(noisy)
    assert read_raw_frames("6.mkv", "gray") == read_raw_frames(noisy, "gray")
    assert measure_chroma_gap("6.mkv", save_clip("clean.mkv", clean)) < 3


def test_a_clean_file_keeps_every_bit(copy):
    copy(save_clip("clean.mkv", subsample_chroma(draw_scene())), "out.mkv", "--set", "chroma_kernel=auto")
    assert read_raw_frames("out.mkv") == read_raw_frames("clean.mkv")


def draw_long_play(seed):
    """Three poles on the colour, and a trip through RGB, which takes the colour out of shade and of clipped halos."""
    rng = np.random.default_rng(seed)
    canvas = np.full((240, 480, 3), 128, np.uint8)
    for radius in np.sort(rng.integers(6, 60, 200))[::-1].tolist():
        colour = rng.integers([18, 100, 100], [232, 156, 156]).tolist()
        cv2.circle(canvas, rng.integers([480, 240]).tolist(), radius, colour, -1)
    clean = np.moveaxis(cv2.GaussianBlur(canvas.astype(np.float32), (0, 0), 1), -1, 0)
    pole = 7 / 8  # each has a mean of 7 pixels and a variance of 56
    late = signal.lfilter([(1 - pole) ** 3], np.poly([pole] * 3), np.pad(clean[1:], ((0, 0), (0, 0), (99, 13)), "edge"))
    luma = 2 * clean[0] - ndimage.gaussian_filter1d(clean[0], 3)
    worn = np.dstack([(luma - 16) / 219, *(late[::-1, :, 112:] - 128) / 224 + 0.5]).astype(np.float32)
    worn = cv2.cvtColor(cv2.cvtColor(worn, cv2.COLOR_YCrCb2RGB).clip(0, 1), cv2.COLOR_RGB2YCrCb)
    return clean[None], np.array([[16 + 219 * worn[..., 0], *(16 + 224 * worn[..., k] for k in (2, 1))]])


@pytest.mark.parametrize("seed", [1, 2])
def test_a_wide_smear_with_a_tail_is_found_although_clipping_left_sharp_edges_in_the_colour(seed):
    clean, worn = (subsample_chroma(clip.repeat(4, axis=0)) for clip in draw_long_play(seed))
    smear = Smear(*get_smear_figures(measure_colour(stage_pictures(worn, STUDIO, sigma=0.5))))
    assert smear.width > 8 and smear.tail > 0
    before = measure_chroma_error(worn, clean)
    ours, true = (
        before - measure_chroma_error(restore_colour(worn, one), clean) for one in (smear, Smear(13, 8, 0, tail=0.83))
    )
    assert ours > 0.7 * true > 1
