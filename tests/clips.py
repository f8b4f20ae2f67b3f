"""Drawn pictures as files."""

from pathlib import Path

import numpy as np
from drawn import pan, store_frames, weave
from media import FFV1, ffmpeg


def write_clip(path, pictures, sigma=0.0, *, flag="prog", rate=25, filters="null", options=FFV1):
    """Write pictures as the luma of a 4:2:0 file, with noise. The flag is tff, bff or prog."""
    luma = np.array([frame[0] for frame in store_frames(pictures, sigma)])
    count, height, width = luma.shape
    planes = np.hstack([luma.reshape(count, -1), np.full((count, height * width // 2), 128, np.uint8)])
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    source = f"-f rawvideo -pix_fmt yuv420p -s {width}x{height} -r {rate} -i pipe:"
    ffmpeg(source, f"-vf setfield={flag},{filters}", options, Path(path), data=planes.tobytes())
    return Path(path)


def write_noisy_tape(path, frames=10, shape=(96, 128), **settings):
    """Write a pan, interlaced top field first, with noise of sigma 5."""
    return write_clip(path, weave(pan(1, 2 * frames, shape)), 5, **{"flag": "tff"} | settings)


def write_mixed_tape(path, interlaced=False):
    """20 frames with noise of sigma 2, 60 of snow, and 20 with sigma 7. Frame 4 has a dropout."""
    rng = np.random.default_rng(0)
    shots = (weave(pan(seed, 40)) if interlaced else pan(seed, 20) for seed in (1, 2))
    first, second = (shot + rng.normal(0, sigma, shot.shape) for shot, sigma in zip(shots, (2, 7), strict=True))
    first[4, 40, 20:100] = 250
    frames = np.concatenate([first, rng.uniform(30, 220, (60, 96, 128)), second])
    return write_clip(path, frames, flag="tff" if interlaced else "prog")
