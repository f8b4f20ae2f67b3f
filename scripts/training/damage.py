"""Random damage for clean clips: blur, sampling, noise and compression."""

import cv2
import numpy as np
from numpy.random import Generator

from training import channel
from vidrestore.frames import Noise
from vidrestore.operators.observation import Observation


def draw_kernel(rng: Generator, horizontal: float) -> np.ndarray:
    """Return a television blur with probability `horizontal`, else defocus or shake."""
    draw = rng.random()
    if rng.random() < horizontal:
        kernel = (
            _draw_television_kernel(rng) if draw < 0.6 else channel.convert_to_kernel(channel.draw_deck_response(rng))
        )
    else:
        kernel = _draw_defocus_kernel(rng) if draw < 0.7 else _draw_shake_kernel(rng)
    return (kernel / kernel.sum()).astype(np.float32)


def draw_sigma(rng: Generator, blurred: bool) -> float:
    """Return a noise level from almost none to 30, most often what tapes have."""
    if rng.random() < 0.25:
        return float(np.exp(rng.uniform(np.log(0.3), np.log(30))))
    return float(np.clip(np.exp(rng.normal(np.log(3 if blurred else 7), 0.65)), 0.3, 32))


def record_samples(
    rng: Generator, clip: np.ndarray, observations: list[Observation], sigma: float
) -> tuple[list[np.ndarray], Noise]:
    """Return the 8-bit samples of each frame of one plane, and their noise as an estimator would report it."""
    exact = np.stack([observation.apply(frame) for frame, observation in zip(clip, observations, strict=True)])
    if sigma == 0:
        return list(np.rint(exact).clip(0, 255).astype(np.uint8)), Noise(0.0)
    noise = draw_unit_noise(rng, exact.shape) * np.float32(sigma)
    if observations[0].parity is not None and rng.random() < 0.12:
        noise += draw_residual_jitter(rng, exact)
    if rng.random() < 0.15:  # cameras and tapes are not equally noisy in light and shade
        noise *= 1 + np.float32(rng.uniform(-0.3, 0.3) / 128) * (exact - 128)
    samples = np.rint(exact + noise).clip(0, 255).astype(np.uint8)
    if rng.random() < 0.12:  # JPEG's 8x8 blocks stand in for those of DV and MPEG-2
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(45, 92))]
        samples = np.stack([np.asarray(cv2.imdecode(cv2.imencode(".jpg", f, quality)[1], 0)) for f in samples])
    error = (samples - exact)[::3]
    variance = max(float(np.mean(error**2)), 1e-3)
    shifted = (error[..., 1:] * error[..., :-1], error[..., 2:] * error[..., :-2], error[:, 1:] * error[:, :-1])
    correlations = [float(product.mean()) / variance + rng.normal(0, 0.02) for product in shifted]
    return list(samples), Noise(float(np.sqrt(variance) * np.exp(rng.normal(0.01, 0.04))), *correlations)


def draw_residual_jitter(rng: Generator, frames: np.ndarray) -> np.ndarray:
    """Return the error of lines that still lie a fraction of a pixel aside after their repair."""
    shifts = rng.normal(0, rng.uniform(0.05, 0.3), (*frames.shape[:2], 1)).astype(np.float32)
    return shifts * np.gradient(frames, axis=2)


def draw_unit_noise(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Return white noise, or noise smeared along the rows, of unit variance."""
    white = rng.standard_normal((shape[0] * shape[1], shape[2]), np.float32)
    if rng.random() < 0.7:
        return white.reshape(shape)
    down = rng.uniform(0.3, 0.8) if rng.random() < 0.2 else 0.05
    noise = cv2.GaussianBlur(white, (0, 0), np.exp(rng.uniform(np.log(0.5), np.log(2.6))), sigmaY=down)
    if rng.random() < 0.3:
        noise = noise + np.float32(rng.uniform(0.1, 0.7) * noise.std()) * white[::-1]
    return (noise / noise.std()).reshape(shape)


def _draw_television_kernel(rng: Generator) -> np.ndarray:
    """Return a main lobe, with undershoot or ringing, and echoes."""
    x = np.arange(-24, 25)

    def make_lobe(centre: float, width: float) -> np.ndarray:
        values = np.exp(-0.5 * ((x - centre) / width) ** 2)
        return values / values.sum()

    width = rng.uniform(0.5, 2)
    taps = make_lobe(0, width)
    for _ in range(rng.integers(0, 3)):
        taps -= rng.uniform(0, 0.18) * make_lobe(rng.choice([-1, 1]) * rng.uniform(2, 5), rng.uniform(0.8, 2))
    for _ in range(rng.integers(0, 3)):
        taps += rng.uniform(-0.12, 0.28) * make_lobe(
            rng.choice([-1, 1, 1]) * rng.uniform(4, 19), width * rng.uniform(1, 1.5)
        )
    return taps[None]


def _draw_defocus_kernel(rng: Generator) -> np.ndarray:
    y, x = np.mgrid[-7:8, -7:8]
    if rng.random() < 0.25:
        return np.clip(rng.uniform(1, 4.2) + 0.5 - np.hypot(x, y), 0, 1)
    width, angle = rng.uniform(0.5, 2.3), rng.uniform(0, np.pi)
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    return np.exp(-0.5 * (along**2 + (across * rng.choice([1, 1, rng.uniform(1, 2)])) ** 2) / width**2)


def _draw_shake_kernel(rng: Generator) -> np.ndarray:
    path = np.cumsum(np.cumsum(rng.normal(0, 1, (60, 2)), axis=0) + rng.normal(0, 3, 2), axis=0)
    path -= path.mean(axis=0)
    path *= rng.uniform(1.5, 7) / abs(path).max()
    y, x = np.mgrid[-8:9, -8:9]
    return np.exp(-((x[..., None] - path[:, 0]) ** 2 + (y[..., None] - path[:, 1]) ** 2) / 0.5).sum(axis=-1)
