"""The flows that the rounds work with, on a pan whose motion is known."""

from dataclasses import replace

import numpy as np
from drawn import pan

from vidrestore.engines.learned import tracking
from vidrestore.engines.learned.moment import begin
from vidrestore.frames import Noise, Picture
from vidrestore.problem import Problem
from vidrestore.shots import near


def shot_of(frames):
    pictures = (Picture((frame,), range(t, t + 1), noise=(Noise(2),)) for t, frame in enumerate(frames))
    return {t: begin(picture, Problem()) for t, picture in enumerate(pictures)}


def scatter(flow):
    return flow[4:-4, 4:-4].std(axis=(0, 1)).sum()


def test_polishing_on_cleaner_pictures_takes_the_noise_out_of_the_flow():
    clean = pan(1, 2, speed=(0, 1))
    noisy = clean + np.random.default_rng(0).normal(0, 15, clean.shape)
    rough, shot = tracking.track(shot_of(noisy), tracking.Effort(noisy=True)).ahead, shot_of(clean)
    shot[0] = replace(shot[0], ahead=rough)
    assert scatter(tracking.retrack(shot, tracking.Effort()).ahead) < 0.6 * scatter(rough)


def test_margins_are_counted_from_the_wanted_pictures():
    pictures = (Picture((), range(2 * n, 2 * n + 2)) for n in range(20))
    found = [(picture.fields.start // 2, distance) for picture, distance in near(pictures, range(10, 14), 2)]
    assert found == [(3, 2), (4, 1), (5, 0), (6, 0), (7, 1), (8, 2)]
