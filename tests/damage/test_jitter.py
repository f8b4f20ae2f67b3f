"""Lines go back to where they were, and whatever only looks like jitter stays."""

import json

import numpy as np
import pytest
from clips import write_clip
from drawn import draw_still, pan
from scipy import ndimage
from staging import list_changed, measure_rms_error, run_repair, stage_pictures

from vidrestore.damage.jitter import LineJitter
from vidrestore.damage.jitter.banded import BandedEquations
from vidrestore.damage.jitter.rows import compare_segments, measure_half_lines, shift_lines
from vidrestore.frames import Layout

SHAPE = (192, 256)
SHOT = pan(3, 16, SHAPE)
ROWS, COLUMNS = np.indices(SHAPE)


def add_jitter(moments, pixels, seed=0, smooth=4.0):
    """By SciPy's splines, each field with shifts of its own."""
    random, worn = np.random.default_rng(seed), []
    for moment in moments:
        wobble = ndimage.gaussian_filter1d(random.standard_normal((SHAPE[0] // 2, 2)), smooth, axis=0)
        shifts = (0.9 * wobble / wobble.std() + 0.4 * random.standard_normal(wobble.shape)) * pixels
        shifts = (shifts - shifts.mean(axis=0)).reshape(-1, 1)
        worn.append(ndimage.map_coordinates(moment, [ROWS, COLUMNS - shifts], mode="nearest"))
    return worn


def add_blanking(moments, width=10):
    return 16 + (moments - 16) * ndimage.gaussian_filter1d(1.0 * (abs(np.arange(256) - 127.5) < 128 - width), 1.0)


def measure_error_left(worn, clean, **staging):
    truth, worn = stage_pictures(clean, sigma=0, **staging), stage_pictures(worn, sigma=1, **staging)
    return measure_rms_error(run_repair(LineJitter(), worn, found=False), truth) / measure_rms_error(worn, truth)


def test_lines_shift_as_a_wave_does():
    shifts, x = np.array([-7.3, -0.5, 0.0, 0.25, 8.0]), np.arange(64)
    moved = shift_lines(np.float32(np.tile(np.sin(0.7 * x), (5, 1))), shifts)
    assert np.allclose(moved[:, 12:-12], np.sin(0.7 * (x + shifts[:, None]))[:, 12:-12], atol=0.01)


def test_an_offset_is_read_whatever_the_level():
    x, shifts = np.arange(130), np.array([[-0.4], [0.0], [0.3]])
    lines, references = np.float32(40 * np.sin(0.3 * (x - shifts)) + 9), np.float32(40 * np.sin(0.3 * (x - 0 * shifts)))
    assert np.allclose(measure_half_lines(compare_segments(lines, references), 0.1).pixels, shifts[:, 0], atol=0.02)


def test_banded_equations_agree_with_dense_least_squares():
    random, taps = np.random.default_rng(0), (0.5, -2.0, 1.0)
    values, weights = random.normal(size=(2, 7)), random.uniform(1, 3, (2, 7))
    equations = BandedEquations((2, 9), 3)
    equations.add(taps, values, weights)
    solution = equations.factorise(0.1)(equations.right)
    matrix = sum(tap * np.eye(7, 9, k) for k, tap in enumerate(taps))
    for found, value, weight in zip(solution, values, weights, strict=True):
        dense = np.linalg.solve(matrix.T * weight @ matrix + 0.1 * np.eye(9), matrix.T @ (weight * value))
        assert np.allclose(found, dense)
    assert np.allclose(equations.multiply(solution) + 0.1 * solution, equations.right)


@pytest.mark.parametrize("fields", [True, False])
def test_jitter_is_mended_without_any_blanking(fields):
    assert measure_error_left(add_jitter(SHOT, 1.0), SHOT, fields=fields) < 0.55


def test_the_blanking_gives_even_large_shifts():
    assert measure_error_left(add_jitter(add_blanking(SHOT), 3.0), add_blanking(SHOT)) < 0.2


def test_a_border_added_later_does_not_hide_jitter():
    assert measure_error_left(add_blanking(np.array(add_jitter(SHOT, 1.0))), add_blanking(SHOT)) < 0.65


def test_chroma_moves_with_its_line_at_any_depth():
    layout = Layout(10, (2, 2))

    def coloured(luma):
        chroma = luma.reshape(48, 2, 2, 128, 2).mean(axis=(1, 4)).reshape(96, 128)
        return luma, chroma, 255 - chroma

    truth, worn = (stage_pictures(map(coloured, shot), layout, sigma=0) for shot in (SHOT, add_jitter(SHOT, 1.5)))
    mended = run_repair(LineJitter(), worn, layout)
    assert all(
        measure_rms_error(mended, truth, plane, layout) < 0.6 * measure_rms_error(worn, truth, plane, layout)
        for plane in range(3)
    )


def test_a_short_crease_is_found_and_the_rest_keeps_its_bits():
    worn = stage_pictures([*SHOT[:7], *add_jitter(SHOT[7:9], 2.0), *SHOT[9:]])
    assert {7, 8} <= set(list_changed(run_repair(LineJitter(), worn, found=False), worn)) <= {6, 7, 8, 9}


def warp_scene(across, down=lambda t: 0):
    scene = draw_still(5, SHAPE)
    return [ndimage.map_coordinates(scene, [ROWS + down(t), COLUMNS + across(t)], mode="mirror") for t in range(10)]


SHAKE = np.random.default_rng(1).normal(0, 2, (10, 3))
WAVES = ndimage.gaussian_filter(np.random.default_rng(2).standard_normal((10, *SHAPE)), (0.7, 2, 12))
PICTURE = {
    "diagonals": lambda: [128 + 80 * np.sin((COLUMNS + abs((ROWS + 3 * t) % 60 - 30)) / 3) for t in range(10)],
    "water": lambda: warp_scene(lambda t: 1.5 * WAVES[t] / WAVES.std()),
    "a shaking camera": lambda: warp_scene(lambda t: SHAKE[t, 0] + SHAKE[t, 1] * ROWS / 200, lambda t: SHAKE[t, 2]),
    "a ticker": lambda: warp_scene(lambda t: 4 * t * (abs(ROWS - 150) < 14)),
    "layers drawn on twos": lambda: warp_scene(lambda t: t // 2 * (ROWS // 32 % 3)),
    "a ragged mask": lambda: (
        16 + (SHOT[:10] - 16) * np.array(add_jitter(add_blanking(np.full((10, *SHAPE), 17.0)) - 16, 1))
    ),
}


@pytest.mark.parametrize("name", PICTURE)
def test_picture_keeps_every_bit(name):
    pictures = stage_pictures(PICTURE[name]())
    assert not list_changed(run_repair(LineJitter(), pictures), pictures)


@pytest.mark.parametrize("shape", [(1, 1), (6, 300), (48, 68), (49, 69)])
def test_small_and_flat_pictures_pass_even_when_forced(shape):
    for count in (1, 2, 5):
        pictures = stage_pictures(np.full((count, *shape), 90.0), fields=shape[0] > 1, sigma=0)[
            : count if shape[0] > 1 else 1
        ]
        assert not list_changed(run_repair(LineJitter(), pictures, mode="on"), pictures)


def test_a_picture_depends_only_on_those_within_reach():
    worn, reach = stage_pictures(add_jitter([*SHOT, *SHOT[::-1]], 1.0)), LineJitter.neighbours
    whole, part = run_repair(LineJitter(), worn), run_repair(LineJitter(), worn[4:27], threads=2)
    assert not list_changed(part[reach:-reach], whole[4 + reach : 27 - reach])


def test_the_command_reports_the_jitter_that_degrade_adds(run):
    run("degrade", write_clip("clean.mkv", SHOT, 1), "-o", "worn.mkv", "--jitter", 1.5, "--interlace", "tff")
    found = {name: json.loads(run("inspect", f"{name}.mkv", "--json").out)["damage"] for name in ("clean", "worn")}
    assert not found["clean"]["jitter"]["found"]
    assert found["worn"]["jitter"]["pixels"] == pytest.approx(1.5, rel=0.3)
