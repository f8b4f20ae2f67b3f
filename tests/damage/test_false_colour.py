"""Blotches of colour go from black-and-white footage, and true colour stays."""

import cv2
import numpy as np
import pytest
from drawn import pan
from staging import list_changed, run_repair, stage_pictures

from vidrestore.damage.colour import ColourSmear
from vidrestore.frames import Layout

LAYOUT = Layout(10, (1, 2))
LUMAS = pan(2, 10, (96, 128))


def add_blotches(chroma, fields=True, lumas=LUMAS):
    """Stage pictures whose U is this, with new blotches of 6 levels in each."""
    blotches = np.random.default_rng(1).normal(0, 7, (len(lumas), 2, 24, 8))
    moments = [
        (luma, *(level + cv2.resize(plane, (64, 96)) for level, plane in zip((u, 128), pair, strict=True)))
        for luma, u, pair in zip(lumas, np.broadcast_to(chroma, (len(lumas), 96, 64)), blotches, strict=True)
    ]
    return stage_pictures(moments, LAYOUT, fields=fields)


@pytest.mark.parametrize("fields", [True, False])
def test_blotches_go_while_a_tint_and_a_logo_stay(fields):
    chroma = np.full((96, 64), 120.0)
    chroma[8:24, 48:56] = 160
    for picture in run_repair(ColourSmear(), add_blotches(chroma, fields), LAYOUT, found=False):
        u = LAYOUT.to_levels(picture.planes[1])[picture.parity or 0 :: 2]
        assert np.sqrt(np.mean((u[22:] - 120) ** 2)) < 1.2
        assert u[4:12, 48:56].mean() == pytest.approx(160, abs=7)
        assert picture.repaired["colour"]["black_and_white"]


def test_pale_colour_under_the_same_blotches_stays():
    pictures = add_blotches(128 + (pan(5, 10, (96, 128))[..., ::2] - 128) / 10)
    assert list_changed(run_repair(ColourSmear(), pictures, LAYOUT, found=False), pictures) == []


def test_colour_that_is_new_because_the_whole_scene_is_stays():
    pictures = add_blotches(128.0, lumas=pan(2, 10, (96, 128), (0, 25)))
    assert list_changed(run_repair(ColourSmear(), pictures, LAYOUT, found=False), pictures) == []


def test_coloured_lamps_that_switch_with_every_frame_stay():
    glow = np.linspace(-25, 25, 64) * np.ones((96, 1))
    moments = [(luma, 128 + glow * (-1) ** (t // 2), 128 - glow * (-1) ** (t // 2)) for t, luma in enumerate(LUMAS)]
    pictures = stage_pictures(moments, LAYOUT)
    assert list_changed(run_repair(ColourSmear(), pictures, LAYOUT, found=False), pictures) == []
