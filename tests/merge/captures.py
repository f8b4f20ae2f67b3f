"""Playings of a drawn tape, in which the moment of every field is known."""

from functools import cache

import numpy as np
from drawn import pan

SHAPE = (48, 64)
STILL = range(60, 120)
SNOW = range(160, 200)


@cache
def record_tape(seed=0):
    """Return 300 fields at full height: five shots, of which one is still, and snow, which is NaN."""
    moving = [pan(10 * seed + shot, 60, SHAPE, (0.13, 0.6)) for shot in range(4)]
    for shot, scene in enumerate(moving):  # something in front moves its own way
        scene[:, :, 20:44] = pan(10 * seed + shot + 6, 60, (SHAPE[0], 24), (0.7, 0.2))[::-1]
    still = pan(10 * seed + 5, 1, SHAPE).repeat(len(STILL), axis=0)
    snow = np.full((len(SNOW), *SHAPE), np.nan)
    tape = np.concatenate([moving[0], still, moving[1][:40], snow, moving[2], moving[3][:40]])
    return tape + np.random.default_rng(seed).normal(0, 2, tape.shape)


def play_tape(times, seed, sigma=2.0, tape=None):
    """Return the frames of a capture that has the fields of these times, and each frame's two times.

    A field's parity is that of its time. A frame that is asked for twice running is an exact copy.
    """
    rng, tape = np.random.default_rng(seed), record_tape() if tape is None else tape
    pairs = np.reshape(times, (-1, 2))
    pairs = np.where(pairs[:, :1] % 2, pairs[:, ::-1], pairs)
    frames = tape[pairs[:, 0]]
    frames[:, 1::2] = tape[pairs[:, 1], 1::2]
    frames = np.where(np.isnan(frames), rng.uniform(30, 220, frames.shape), frames + rng.normal(0, sigma, frames.shape))
    for number in np.flatnonzero(np.diff(pairs[:, 0]) == 0):
        frames[number + 1] = frames[number]
    return frames, pairs
