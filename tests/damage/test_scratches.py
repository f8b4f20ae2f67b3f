"""Scratches go, and upright things in the scene stay."""

import numpy as np
import pytest
from drawn import pan
from staging import list_changed, measure_rms_error, run_repair, stage_pictures

from vidrestore.damage.scratches import Scratches
from vidrestore.damage.scratches.lifting import Shape, lift_scratch
from vidrestore.frames import Layout

COUNT, SHAPE = 10, (96, 160)
TIMES = np.arange(COUNT)
SHAKE = np.array([0, 1, -1, 0, 2, 1, -1, 1, 0, 2])
TREMBLE = 80 + np.array([0, 0.6, 0.1, -0.5, 0.4, 1.1, 0.5, 0.9, 0, -0.4])
HEIGHTS = np.linspace(0, 1, SHAPE[0])[:, None]


def film_scene(shifts=0 * TIMES):
    """A still scene, from a camera that has turned by so many columns."""
    wide = pan(0, 1, (SHAPE[0], SHAPE[1] + 64))[0]
    return np.array([wide[:, 32 - shift :][:, : SHAPE[1]] for shift in shifts])


def draw_line(frames, columns, opacity=0.5, shade=235, width=0.9):
    """`columns` are the line's place in each frame, or in each row of each frame."""
    covers = np.array(
        [np.exp(-0.5 * np.square((np.arange(frames.shape[2]) - at) / width)) + 0 * HEIGHTS for at in columns]
    )
    return frames + opacity * covers * (shade - frames)


def measure_remains(clean, scratched, layout=Layout(), fields=False, plane=0, **options):  # noqa: B008
    """Return the error that the repair leaves, as a share of the scratches' own."""
    truths, pictures = (stage_pictures(moments, layout, fields=fields) for moments in (clean, scratched))
    mended = run_repair(Scratches(), pictures, layout, **options)
    return measure_rms_error(mended, truths, plane, layout) / measure_rms_error(pictures, truths, plane, layout)


@pytest.mark.parametrize(
    ("camera", "columns", "opacity", "shade"),
    [
        (0 * TIMES, TREMBLE, 0.5, 235),
        (SHAKE, TREMBLE, 0.6, 16),
        (3 * TIMES, TREMBLE[:, None, None] + 4 * HEIGHTS, 0.5, 235),
        (0 * TIMES, 80 + 2 * np.sin(TIMES / 2.5), 0.5, 235),
        (0 * TIMES, 80 + 0 * TIMES, 0.5 + 0.25 * np.sin(9 * HEIGHTS + 2 * TIMES[:, None, None]), 235),
    ],
    ids=["trembling", "dark in a shaking scene", "leaning in a pan", "swaying", "still but flickering"],
)
def test_a_scratch_is_lifted(camera, columns, opacity, shade):
    clean = film_scene(camera)
    assert measure_remains(clean, draw_line(clean, columns, opacity, shade)) < 0.3


def test_a_scratch_that_the_samples_missed_takes_longer_to_prove():
    clean, columns = film_scene(np.zeros(20, int)), np.tile(TREMBLE, 2)
    pictures = stage_pictures(draw_line(clean, columns), fields=False)
    assert set(list_changed(run_repair(Scratches(), pictures, found=False), pictures)) >= set(range(4, 16))
    assert list_changed(run_repair(Scratches(), pictures[:7], found=False), pictures[:7]) == []


def test_film_in_video_is_mended_though_each_frame_lasts_for_several_fields():
    clean, held = film_scene(), (np.arange(20) / 2.5).astype(int)
    assert measure_remains(clean[held], draw_line(clean, TREMBLE)[held], fields=True) < 0.4


@pytest.mark.parametrize("layout", [Layout(10, (1, 1)), Layout(16, rgb=True)])
def test_a_coloured_scratch_goes_from_every_plane(layout):
    scene = film_scene()
    clean = [(frame, 110 + frame / 8, 140 - frame / 8) for frame in scene]
    scratched = list(zip(*(draw_line(np.array(p), TREMBLE, 0.5) for p in zip(*clean, strict=True)), strict=True))
    assert measure_remains(clean, scratched, layout, plane=2) < 0.3


def test_colour_comes_back_where_a_grey_scratch_crosses_opposite_hues():
    scene = film_scene()
    chroma = np.broadcast_to(128 + 40 * np.sign(HEIGHTS - 0.5), scene.shape)
    scratched = draw_line(scene, TREMBLE), *[draw_line(chroma, TREMBLE, shade=128)] * 2
    clean = list(zip(scene, chroma, chroma, strict=True))
    assert measure_remains(clean, list(zip(*scratched, strict=True)), plane=1) < 0.3


def test_a_line_that_is_fixed_over_a_pan_goes_only_on_request():
    clean = film_scene(2 * TIMES)
    scratched = draw_line(clean, 80 + 0 * TIMES)
    assert measure_remains(clean, scratched, found=True) == 1
    assert measure_remains(clean, scratched, mode="on") < 0.3


def test_a_broken_scratch_on_one_frame_is_filled_and_marked():
    clean = film_scene(TIMES)
    scratched = clean.copy()
    scratched[4, :30, 70:72], scratched[4, 36:60, 70:72] = 250, 5
    pictures = stage_pictures(scratched, fields=False)
    mended = run_repair(Scratches(), pictures, found=False)
    assert list_changed(mended, pictures) == [4] and mended[4].get_missing(0)[:30, 70:72].all()
    assert abs(mended[4].planes[0] - clean[4]).max() < 15


@pytest.mark.parametrize(
    ("camera", "lines"),
    [
        (0 * TIMES, [80 + 0 * TIMES]),
        (SHAKE, [80 + SHAKE]),
        (SHAKE + TIMES, [60 + SHAKE + 1.8 * TIMES]),
        (SHAKE - 2 * TIMES, [80 + SHAKE]),
        (0 * TIMES, [10 + 15 * TIMES]),
        (0 * TIMES, [80 + 3 * np.sin(TIMES / 2.5)[:, None, None] * HEIGHTS]),
        (0 * TIMES, [start + 2 * np.sin(TIMES / 1.5) for start in range(30, 130, 11)]),
    ],
    ids=["pole", "shaken", "nearer", "followed", "flying past", "swinging wire", "curtain"],
)
def test_upright_things_stay_even_on_a_scratched_film(camera, lines):
    frames = film_scene(camera)
    for columns in lines:
        frames = draw_line(frames, columns, 1.0)
    pictures = stage_pictures(frames, fields=False)
    assert list_changed(run_repair(Scratches(), pictures, found=True), pictures) == []


@pytest.mark.parametrize(
    ("camera", "columns", "opacity"),
    [
        (0 * TIMES, 80 + 2 * np.sin(TIMES / 1.3), 1.0),
        (0 * TIMES, 80 + 0 * TIMES, 0.5 + 0.3 * np.sin(9 * HEIGHTS) * (-1) ** TIMES[:, None, None]),
    ],
    ids=["swaying fast", "unlike in the two fields"],
)
def test_upright_things_do_not_make_a_film_count_as_scratched(camera, columns, opacity):
    pictures = stage_pictures(np.tile(draw_line(film_scene(camera), columns, opacity), (2, 1, 1)))
    assert list_changed(run_repair(Scratches(), pictures, found=False), pictures) == []


def test_a_pole_stays_beside_a_scratch():
    clean = draw_line(film_scene(SHAKE), 100 + SHAKE, 1.0)
    assert measure_remains(clean, draw_line(clean, TREMBLE), found=True) < 0.3


def test_the_fit_finds_the_line_and_keeps_the_detail_behind_it():
    clean = np.float32(100 + 30 * np.sin(40 * HEIGHTS + np.arange(40) / 1.5))
    plane = draw_line(clean[None], [20.3 + 2 * (HEIGHTS - 0.5)], 0.5, width=1.2)[0].astype(np.float32)
    lifted = lift_scratch(plane, Shape(20, 1, 1), 1)
    assert lifted.shape[:2] == pytest.approx((20.3, 2), abs=0.25) and lifted.hidden is None
    painted_over = np.linspace(clean[:, 17], clean[:, 24], 8, axis=1)
    assert np.std((plane - clean)[:, 17:25]) < np.std(painted_over - clean[:, 17:25]) / 3


@pytest.mark.parametrize("shape", [(1, 1), (24, 32), (25, 33), (49, 1500)])
def test_any_size_passes(shape):
    frames = np.full((7, *shape), 90.0)
    for time, frame in enumerate(frames):
        frame[:, shape[1] // 2 + 2 * (time % 2) :][:, :2] += 80 * np.random.default_rng(time).uniform(0.4, 1, (1, 1))
    for fields in (False, True):
        mended = run_repair(Scratches(), stage_pictures(frames, fields=fields), mode="on")
        assert [picture.planes[0].shape for picture in mended] == [shape] * 7
