"""The flows that the rounds work with, on a pan whose motion is known."""

from dataclasses import replace

import numpy as np
from drawn import pan

from vidrestore.engines.learned import tracking
from vidrestore.engines.learned.state import start_picture
from vidrestore.frames import Noise, Picture
from vidrestore.problem import Problem
from vidrestore.shots import select_near


def make_shot(frames):
    pictures = (Picture((frame,), range(t, t + 1), noise=(Noise(2),)) for t, frame in enumerate(frames))
    return {t: start_picture(picture, Problem()) for t, picture in enumerate(pictures)}


def measure_scatter(flow):
    return flow[4:-4, 4:-4].std(axis=(0, 1)).sum()


def test_refining_on_cleaner_pictures_takes_the_noise_out_of_the_flow():
    clean = pan(1, 2, speed=(0, 1))
    noisy = clean + np.random.default_rng(0).normal(0, 15, clean.shape)
    rough, shot = (
        tracking.measure_flow(make_shot(noisy), tracking.MotionSettings(noisy=True)).forward_flow,
        make_shot(clean),
    )
    shot[0] = replace(shot[0], forward_flow=rough)
    assert measure_scatter(tracking.refine_flow(shot, tracking.MotionSettings()).forward_flow) < 0.6 * measure_scatter(
        rough
    )


def test_margins_are_counted_from_the_wanted_pictures():
    pictures = (Picture((), range(2 * n, 2 * n + 2)) for n in range(20))
    found = [(picture.fields.start // 2, distance) for picture, distance in select_near(pictures, range(10, 14), 2)]
    assert found == [(3, 2), (4, 1), (5, 0), (6, 0), (7, 1), (8, 2)]
