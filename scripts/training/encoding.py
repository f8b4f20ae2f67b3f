"""Clips as a DVD recorder, a DV converter or a grabber leaves them: noisy, perhaps soft, and really encoded."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from training import damage
from vidrestore.damage.compression import MIN_REPAIRED_STEP
from vidrestore.damage.compression.error import add_codec_error
from vidrestore.damage.compression.measurement import read_stated_step
from vidrestore.damage.compression.simulation import encode_and_decode, make_mpeg2_options
from vidrestore.damage.noise.measurement import measure_noise
from vidrestore.frames import Coding, Layout, Picture
from vidrestore.operators.observation import Observation
from vidrestore.problem import Problem
from vidrestore.video.decoded import read_quantiser

LAYOUT = Layout(chroma_step=(2, 2))


def make_coded_pictures(rng: Generator, clip: np.ndarray, fields: bool) -> tuple[list[Picture], Problem]:
    """Return the pictures of a clip of luma, with the noise that the product would find in them."""
    kernel = damage.draw_kernel(rng, 0.95) if rng.random() < (0.3 if fields else 0.15) else None
    exact = np.stack([Observation(clip.shape[1:], kernel, 1, None).apply(frame) for frame in clip])
    sigma = np.exp(rng.normal(np.log(2.2), 0.6)) * (rng.random() < 0.9)
    frames, first = exact + np.float32(sigma) * damage.draw_unit_noise(rng, exact.shape), int(rng.integers(2))
    if fields and rng.random() < 0.15:
        frames += damage.draw_residual_jitter(rng, exact)
    if fields:
        frames[::2, 1 - first :: 2] = frames[1::2, 1 - first :: 2]
        frames = frames[::2]
    stored, step = _encode_frames(rng, frames, fields)
    pictures = [
        Picture((stored[time >> fields],), range(time, time + 1), (first + time) % 2 if fields else None)
        for time in range(len(clip))
    ]
    measured = measure_noise(pictures[3:6], LAYOUT)[0]
    noise = add_codec_error((replace(measured, sigma=measured.sigma * rng.uniform(0.9, 1.4)),), step, LAYOUT)
    return [replace(picture, noise=noise, quantiser=step) for picture in pictures], Problem(LAYOUT, kernel=kernel)


def _encode_frames(rng: Generator, frames: np.ndarray, fields: bool) -> tuple[list[np.ndarray], float]:
    draw, quantiser = rng.random(), round(np.exp(rng.normal(np.log(7.5), 0.5)).clip(3, 31))
    options = make_mpeg2_options(quantiser, fields and rng.random() < 0.85) | {"bf": str(rng.choice([0, 2, 2, 2]))}
    codec = "mpeg2video" if draw < 0.55 else "libx264" if draw < 0.92 else "mjpeg"
    if codec == "libx264":
        options = {"crf": str(rng.integers(18, 30)), "preset": "faster", "flags": options["flags"]}
    elif codec == "mjpeg":
        options = {"qmin": str(quantiser), "qmax": str(quantiser), "strict": "unofficial"}
    decoded = list(encode_and_decode(((frame,) for frame in frames), LAYOUT, codec, options))
    step = read_stated_step(Coding("h264" if codec == "libx264" else codec, False, read_quantiser(decoded[2][1])))
    step = max((step or 2 * quantiser) * np.exp(rng.normal(0, 0.1)), MIN_REPAIRED_STEP)
    return [LAYOUT.to_stored(planes[0]) for planes, _ in decoded], float(step)
