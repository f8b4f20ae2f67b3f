"""Clean clips: photographs seen through a moving camera with things passing in front, and crops of real videos."""

from dataclasses import dataclass
from pathlib import Path

import av
import cv2
import numpy as np
from numpy.random import Generator
from training import sources

SAMPLE = Path(__file__).resolve().parents[2] / "sample_data" / "sample.mkv"
Shape = tuple[int, int, int]
"""Pictures, rows and columns."""

_OVERSAMPLING = 2
_VIDEO_SHARE = 0.3
_GREY_PHOTOGRAPHS = ("camera", "brick", "grass", "gravel", "text")


@dataclass(frozen=True)
class Material:
    """The photographs and the frames of the videos that clips are made from, as 8-bit RGB."""

    photographs: list[np.ndarray]
    videos: list[list[np.ndarray]]

    @classmethod
    def fetch(cls, cache: Path, held_out: bool) -> "Material":
        """Return the pictures to tune on, or the others, which no network has learned from either."""
        named = sources.load_photographs(cache).items()
        chosen = [p for name, p in named if (name in sources.HELD_OUT) == held_out and name not in _GREY_PHOTOGRAPHS]
        videos = [] if held_out else [[frame[..., ::-1] for frame in video] for video in sources.load_videos(cache)]
        return cls([_shrink_to(picture[..., ::-1], 1400) for picture in chosen], videos)

    @classmethod
    def from_sample(cls) -> "Material":
        """Return one frame of the project's own sample, for a run that downloads nothing."""
        with av.open(str(SAMPLE)) as container:
            return cls([next(container.decode(video=0)).to_ndarray(format="rgb24")], [])


def film_scene(rng: Generator, material: Material, shape: Shape, speed: float | None = None) -> np.ndarray:
    """Return one shot as float32 RGB from 0 to 255. The camera moves by about `speed` pixels a picture."""
    count, height, width = shape
    if speed is None and material.videos and rng.random() < _VIDEO_SHARE:
        return _crop_video(rng, material.videos[rng.integers(len(material.videos))], shape)
    speed = rng.choice([0, 0.4, 1.5, 4]) if speed is None else speed
    times = np.arange(count)[:, None] - count / 2
    pan = speed * rng.choice([-1, 1]) * np.array([1, rng.uniform(-0.4, 0.4)]) * times
    pan += min(speed, 1) * rng.uniform(0, 1.5) * np.sin(times * rng.uniform(0.1, 0.5, 2))  # the hand that holds it
    clip = _render_layer(_pick_texture(rng, material, shape), pan, speed * rng.normal(0, 0.001) * times[:, 0], shape)
    for _ in range(rng.integers(1, 3)):
        path = rng.uniform(-0.3, 0.3, 2) * (width, height) + rng.normal(0, (2, 0.7)) * times
        figure = _render_layer(_cut_out(rng, _pick_texture(rng, material, shape), height), path, 0 * times[:, 0], shape)
        clip += (figure[..., :3] - clip) * figure[..., 3:] / 255
    return clip


def _shrink_to(picture: np.ndarray, rows: int) -> np.ndarray:
    scale = min(rows / len(picture), 1)
    return cv2.resize(picture, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def _pick_texture(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """Return a photograph at about the oversampled size of the frame, so that it is as sharp as a studio's picture."""
    picture = material.photographs[rng.integers(len(material.photographs))]
    picture = _shrink_to(picture, int(shape[1] * _OVERSAMPLING * rng.uniform(1.1, 2.2)))
    return np.ascontiguousarray(picture[:, :: rng.choice([-1, 1])])


def _cut_out(rng: Generator, texture: np.ndarray, height: int) -> np.ndarray:
    """Return RGBA, opaque in a few overlapping ellipses around the middle."""
    alpha = np.zeros(texture.shape[:2], np.uint8)
    for _ in range(4):
        centre = np.array(alpha.shape[::-1]) / 2 + rng.normal(0, height / 10, 2)
        cv2.ellipse(
            alpha, (centre.tolist(), (height * rng.uniform(0.1, 0.7, 2)).tolist(), rng.uniform(0, 180)), 255, -1
        )
    return np.dstack([texture, alpha])


def _render_layer(texture: np.ndarray, shifts: np.ndarray, zooms: np.ndarray, shape: Shape) -> np.ndarray:
    _, height, width = shape
    size, middle = np.array([width, height]) * _OVERSAMPLING, np.array(texture.shape[1::-1]) / 2
    border = cv2.BORDER_REFLECT if texture.shape[2] == 3 else cv2.BORDER_CONSTANT
    frames = []
    for shift, zoom in zip(shifts, 1 + zooms, strict=True):
        matrix = np.c_[zoom * np.eye(2), middle - zoom * size / 2 - _OVERSAMPLING * shift]
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        large = cv2.warpAffine(texture, matrix, size.tolist(), flags=flags, borderMode=border)
        frames.append(cv2.resize(large, (width, height), interpolation=cv2.INTER_AREA))
    return np.array(frames, np.float32)


def _crop_video(rng: Generator, video: list[np.ndarray], shape: Shape) -> np.ndarray:
    count, height, width = shape
    start = rng.integers(len(video) - count)
    columns = min(len(video[0]) * width // height, video[0].shape[1])
    left = rng.integers(video[0].shape[1] - columns + 1)
    crops = (frame[:, left : left + columns] for frame in video[start : start + count])
    return np.array([cv2.resize(crop, (width, height), interpolation=cv2.INTER_AREA) for crop in crops], np.float32)
