"""Clean moving clips from still pictures: layers that slide, turn, zoom, shake and deform, seen through a camera."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator

from training import drawings, sources

_SUPERSAMPLING = 2  # textures have this many pixels to one of the clip, so that motion of a fraction of a pixel is true
_SHRINKS = (1, 0.7, 0.5, 0.35, 0.25, 0.18)


@dataclass(frozen=True)
class Library:
    """YUV pictures: each photograph at several sizes, drawings, and the frames of videos."""

    photographs: list[list[np.ndarray]]
    drawings: list[np.ndarray]
    videos: list[list[np.ndarray]]

    @classmethod
    def load(cls, cache: Path, held_out: bool) -> "Library":
        """Return the pictures to train on, or those held out for validation."""
        chosen = [p for name, p in sources.load_photographs(cache).items() if (name in sources.HELD_OUT) == held_out]
        stored = cache / f"drawings-{'validation' if held_out else 'training'}.npy"
        if not stored.exists():
            rng = np.random.default_rng(held_out)
            np.save(
                stored, [_convert_to_yuv(drawings.make_drawing(rng, chosen)) for _ in range(8 if held_out else 120)]
            )
        videos = (
            [] if held_out else [[_convert_to_yuv(frame) for frame in video] for video in sources.load_videos(cache)]
        )
        return cls(
            [_resize_to_scales(_convert_to_yuv(picture)) for picture in chosen],
            list(np.load(stored, mmap_mode="r")),
            videos,
        )

    def pick_picture(self, rng: Generator) -> np.ndarray:
        """Return any still picture."""
        if rng.random() < 0.27:
            return self.drawings[rng.integers(len(self.drawings))]
        weights = np.array([len(sizes) for sizes in self.photographs])
        sizes = self.photographs[rng.choice(len(weights), p=weights / weights.sum())]
        return sizes[rng.integers(len(sizes))]


def make_clip(rng: Generator, library: Library, count: int, side: int, planes: int) -> np.ndarray:
    """Return a clean clip in float32 levels, as (frames, rows, columns, planes): Y alone, or full-size Y, U and V."""
    if library.videos and rng.random() < 0.12:
        clip = _crop_video(rng, library.videos[rng.integers(len(library.videos))], count, side, planes)
    else:
        clip = _animate_layers(rng, library, count, side, planes)
    luma = clip[..., 0]
    if rng.random() < 0.15:  # a fade, or flicker
        luma *= (1 + rng.normal(0, 0.015) * np.arange(count) + rng.normal(0, 0.005, count))[:, None, None]
    if rng.random() < 0.7:  # no real master is free of grain
        grain = rng.standard_normal((count * side, side), np.float32)
        grain = cv2.GaussianBlur(grain, (5, 5), rng.uniform(0.3, 1), sigmaY=rng.uniform(0.3, 0.7))
        luma += grain.reshape(luma.shape) * np.float32(rng.uniform(0.2, 1.5) / grain.std())
    if rng.random() < 0.4:
        _add_blanking(rng, luma)
    return clip.clip(0, 255)


def _add_blanking(rng: Generator, luma: np.ndarray) -> None:
    """Add television's black edges, which stand still as the picture moves: blanking, half lines and letterbox bars."""
    black, side = rng.uniform(0, 24), luma.shape[1]
    for edge in (luma, luma[:, ::-1]):
        if rng.random() < 0.55:
            depth = _draw_edge_depth(rng)
            edge[:, :depth] = black
            last = edge[:, depth, :: rng.choice([-1, 1])][:, : rng.choice([side, rng.integers(side)])]
            last += rng.choice([0, 1, rng.random()]) * (black - last)
    for edge in (luma, luma[:, :, ::-1]):
        if rng.random() < 0.55:  # a line takes a few pixels to rise, and a network must not make that a step
            rise = (np.arange(side) + rng.uniform(-0.5, 1) - _draw_edge_depth(rng)) / rng.uniform(0.2, 2.6)
            edge += (0.5 - 0.5 * np.tanh(rise)).astype(np.float32) * (black - edge)


def _draw_edge_depth(rng: Generator) -> int:
    return int(rng.choice([0, 1, 1, 2, 2, 3, 4, rng.integers(5, 16)]))


def _convert_to_yuv(bgr: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(bgr, cv2.COLOR_BGR2YUV)


def _resize_to_scales(picture: np.ndarray) -> list[np.ndarray]:
    shrinks = [s for s in _SHRINKS if s == 1 or s * min(picture.shape[:2]) >= 350]
    sizes = [cv2.resize(picture, None, fx=s, fy=s, interpolation=cv2.INTER_AREA) for s in shrinks]
    if len(picture) < 800:
        sizes += [cv2.resize(picture, None, fx=s, fy=s, interpolation=cv2.INTER_LANCZOS4) for s in (1.4, 1.8)]
    return sizes


def _crop_video(rng: Generator, video: list[np.ndarray], count: int, side: int, planes: int) -> np.ndarray:
    step = int(rng.choice([1, 1, 2]))
    start, extent = rng.integers(len(video) - count * step), min(int(side * rng.uniform(1.2, 2.4)), len(video[0]))
    top, left = (rng.integers(size - extent + 1) for size in video[0].shape[:2])
    crops = (frame[top : top + extent, left : left + extent, :planes] for frame in video[start::step][:count])
    clip = np.stack([cv2.resize(crop.astype(np.float32), (side, side), interpolation=cv2.INTER_AREA) for crop in crops])
    clip = clip.reshape(count, side, side, planes)[:: rng.choice([-1, 1])]
    return np.ascontiguousarray(clip.swapaxes(1, 2) if rng.random() < 0.5 else clip)


def _animate_layers(rng: Generator, library: Library, count: int, side: int, planes: int) -> np.ndarray:
    still = rng.random() < 0.25
    camera = np.zeros((count, 2)) if still else _draw_path(rng, count, 0.1, 9)
    lens, shutter = _draw_lens(rng), rng.choice([0, rng.uniform(0.2, 0.9)])
    clip = np.zeros((count, side, side, planes), np.float32)
    for depth in range(rng.choice([1, 2, 3, 4], p=[0.33, 0.39, 0.2, 0.08])):
        title = depth > 0 and rng.random() < 0.16
        path = camera + _draw_path(rng, count, 0.12, 7) if depth else camera
        if title:
            path = np.outer(np.arange(count), rng.choice([0, 0, 1], 2) * rng.choice([1, 2, rng.uniform(0, 5)]))
        extent = _SUPERSAMPLING * int(1.25 * side + min(np.ptp(path, axis=0).max(), side))
        texture = _draw_texture(rng, library, extent, planes)
        if title:
            texture[:] = np.array([rng.choice([20, 235, rng.uniform(0, 255)]), *rng.uniform(16, 240, 2)])[:planes]
        if depth:
            texture = np.dstack([texture, _draw_text_mask(rng, extent) if title else _draw_outline_mask(rng, extent)])
        texture = _apply_lens_and_shutter(
            texture, lens, np.zeros(2) if title else shutter * (path[-1] - path[0]) / count
        )
        rigid = title or (depth == 0 and still and rng.random() < 0.8)
        texture = texture.reshape(extent, extent, -1)
        looks = _add_shimmer(rng, texture, count) if not rigid and rng.random() < 0.25 else [texture] * count
        for frame, look, positions in zip(
            clip, looks, _map_pixels_to_texture(rng, path, side, extent, rigid, depth > 0), strict=True
        ):
            layer = cv2.remap(look, positions, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
            layer = layer.reshape(side, side, -1)
            frame += (layer[..., :planes] - frame) * (layer[..., planes:] if depth else 1)
    return clip


def _draw_path(rng: Generator, count: int, slowest: float, fastest: float) -> np.ndarray:
    """Return (frames, 2) positions in pixels, more often sideways than up and down, with acceleration and shake."""
    speed = np.exp(rng.uniform(np.log(slowest), np.log(fastest))) * (3 if rng.random() < 0.04 else 1)
    velocity = speed * rng.normal(0, [0.9, rng.choice([0.1, 0.6, 0.9])])
    steps = velocity + np.cumsum(rng.normal(0, speed * rng.uniform(0, 0.2), (count, 2)), axis=0)
    if rng.random() < 0.4:
        steps += rng.normal(0, rng.uniform(0.03, 0.5), (count, 2))
    return np.cumsum(steps, axis=0)


def _draw_lens(rng: Generator) -> tuple[float, float, float]:
    """Return the softness across and down, in the texture's pixels, and the camera's edge enhancement."""
    down = np.exp(rng.uniform(np.log(0.45), np.log(1.6)))
    return down * rng.choice([1, rng.uniform(0.8, 1.7)]), down, rng.choice([0, rng.uniform(0.2, 1.2)])


def _apply_lens_and_shutter(texture: np.ndarray, lens: tuple[float, float, float], smear: np.ndarray) -> np.ndarray:
    across, down, enhancement = lens
    texture = cv2.GaussianBlur(texture, (0, 0), across, sigmaY=down)
    if enhancement:
        texture = cv2.addWeighted(texture, 1 + enhancement, cv2.GaussianBlur(texture, (9, 9), 1.8), -enhancement, 0)
    half = np.rint(_SUPERSAMPLING * smear / 2).clip(-7, 7).astype(int)
    if half.any():
        streak = np.zeros((2 * abs(half[1]) + 1, 2 * abs(half[0]) + 1), np.float32)
        cv2.line(streak, (abs(half) - half).tolist(), (abs(half) + half).tolist(), (1,))
        texture = cv2.filter2D(texture, -1, streak / streak.sum())
    return texture


def _draw_texture(rng: Generator, library: Library, extent: int, planes: int) -> np.ndarray:
    picture = library.pick_picture(rng)
    top, left = (rng.integers(max(1, size - extent)) for size in picture.shape[:2])
    crop = np.rot90(picture[top : top + extent, left : left + extent, :planes], rng.integers(4))[:: rng.choice([-1, 1])]
    crop = np.pad(crop, ((0, extent - crop.shape[0]), (0, extent - crop.shape[1]), (0, 0)), mode="symmetric")
    texture = crop.astype(np.float32)
    mean = texture[::8, ::8].mean(axis=(0, 1))
    gain = np.exp(rng.normal(-0.25, 0.35, planes)) * rng.choice([1, -1], planes, p=[0.8, 0.2])
    gain[1:] *= rng.choice([1, 1, 2.5])  # graphics and stage lights are more saturated than landscapes
    level = np.clip(mean + rng.normal(0, [15, 30, 30])[:planes], 50, 200)
    return np.ascontiguousarray(texture * gain.astype(np.float32) + (level - mean * gain).astype(np.float32))


def _add_shimmer(rng: Generator, texture: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Yield a texture whose detail waxes and wanes from place to place, as on water, hair and shiny cloth."""
    luma = texture[..., 0]
    detail = (luma - cv2.blur(luma, (11, 11))) * np.float32(rng.uniform(0.05, 0.5))
    cells = int(len(luma) / rng.uniform(4, 20))
    waves = [
        (detail * _draw_smooth_noise(rng, cells, len(luma), 1), rng.uniform(0.3, 1.3), rng.uniform(0, 7)) for _ in "ab"
    ]
    for time in range(count):
        look = texture.copy()
        for wave, rate, phase in waves:
            look[..., 0] += wave * np.float32(np.sin(rate * time + phase))
        yield look


def _draw_smooth_noise(rng: Generator, cells: int, side: int, channels: int) -> np.ndarray:
    return cv2.resize(
        rng.standard_normal((cells, cells, channels), np.float32), (side, side), interpolation=cv2.INTER_CUBIC
    )


def _draw_outline_mask(rng: Generator, extent: int) -> np.ndarray:
    shape = _draw_smooth_noise(rng, rng.integers(2, rng.choice([7, 7, 20])), extent, 1) + rng.uniform(
        0, 0.15
    ) * _draw_smooth_noise(rng, 30, extent, 1)
    return (
        ((shape - np.float32(rng.uniform(0, 0.9))) * np.float32(rng.choice([20, 100, 100])))
        .clip(0, 1)
        .astype(np.float32)
    )


def _draw_text_mask(rng: Generator, extent: int) -> np.ndarray:
    mask = np.zeros((extent, extent), np.uint8)
    for _ in range(3):
        drawings.write(rng, mask, (255,), rng.uniform(0.7, 2.2))
    return mask / np.float32(255)


def _map_pixels_to_texture(
    rng: Generator, path: np.ndarray, side: int, extent: int, rigid: bool, lively: bool
) -> list[np.ndarray]:
    """Return where each pixel of each frame lies in the texture."""
    grid = np.dstack(np.meshgrid(*[np.arange(side, dtype=np.float32) - side / 2] * 2))
    angle = 0 if rigid or rng.random() < 0.5 else rng.normal(0, 0.25)
    linear = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    turn, zoom = (0, 0) if rigid else rng.normal(0, rng.choice([0.0005, 0.003, 0.012 if lively else 0.006]), 2)
    waves = []
    if not rigid and rng.random() < (0.75 if lively else 0.35):  # bodies bend, and near things pass far ones
        waves.append(
            (_draw_smooth_noise(rng, rng.integers(3, 9), side, 2), rng.uniform(0.1, 1.2), rng.uniform(0.1, 0.6))
        )
    if not rigid and rng.random() < 0.3:  # water, leaves and lips
        waves += [
            (_draw_smooth_noise(rng, rng.integers(10, 40), side, 2), 0.7 * 0.07 ** rng.random(), rng.uniform(0.3, 1.5))
            for _ in "ab"
        ]
    phases, positions = rng.uniform(0, 7, len(waves)), []
    for time, shift in enumerate(path - path.mean(axis=0).round(), -len(path) // 2):
        moved = (np.eye(2) + time * np.array([[zoom, turn], [-turn, zoom]])) @ linear
        at = cv2.transform(grid, np.c_[_SUPERSAMPLING * moved, _SUPERSAMPLING * linear @ shift + extent / 2])
        for (field, speed, rate), phase in zip(waves, phases, strict=True):
            at = cv2.scaleAdd(field, _SUPERSAMPLING * min(speed / rate, 3) * np.sin(rate * time + phase), at)
        positions.append(at)
    return positions
