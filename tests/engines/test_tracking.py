"""The flows that the rounds work with, on a pan whose motion is known."""

from dataclasses import replace

import numpy as np
from drawn import pan

from vidrestore.engines.learned import tracking
from vidrestore.engines.learned.moment import begin
from vidrestore.frames import Noise, Picture
from vidrestore.problem import Problem
from vidrestore.shots import near


def shot_of(frames, parity=None, **first):
    pictures = [
        Picture((frame,), range(t, t + 1), parity if parity is None else t % 2, noise=(Noise(2),))
        for t, frame in enumerate(frames)
    ]
    return {t: begin(picture if t else replace(picture, **first), Problem()) for t, picture in enumerate(pictures)}


def inner(flow):
    return flow[4:-4, 4:-4]


def test_polishing_on_cleaner_pictures_takes_the_noise_out_of_the_flow():
    clean = pan(1, 2, speed=(0, 1))
    noisy = clean + np.random.default_rng(0).normal(0, 15, clean.shape)
    rough, shot = tracking.track(shot_of(noisy), tracking.Effort(noisy=True)).ahead, shot_of(clean)
    shot[0] = replace(shot[0], ahead=rough)
    assert inner(tracking.retrack(shot, tracking.Effort()).ahead).std(axis=(0, 1)).sum() < 0.6 * sum(
        inner(rough).std(axis=(0, 1))
    )


def test_an_earlier_stages_flow_between_fields_spares_the_search(monkeypatch):
    frames, effort = pan(1, 3, speed=(2, 3)), tracking.Effort(noisy=True)
    searched = np.median(tracking.track(shot_of(frames, 0), effort).ahead, axis=(0, 1))
    monkeypatch.delattr(tracking.flows, "search")
    on_own_rows = np.full((12, 32, 2), searched * (1, 0.5), np.float32)
    found = tracking.track(shot_of(frames, 0, flow=on_own_rows), effort).ahead
    np.testing.assert_allclose(abs(np.median(found, axis=(0, 1))), (6, 4), atol=0.1)


def test_margins_are_counted_from_the_wanted_pictures():
    pictures = (Picture((), range(2 * n, 2 * n + 2)) for n in range(20))
    found = [(picture.fields.start // 2, distance) for picture, distance in near(pictures, range(10, 14), 2)]
    assert found == [(3, 2), (4, 1), (5, 0), (6, 0), (7, 1), (8, 2)]
