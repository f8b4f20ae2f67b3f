"""The recipe of the network that restores smeared colour."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import av
import cv2
import numpy as np
import torch
from numpy.random import Generator

from training.clips import Library, make_clip
from training.examples import Example
from training.model import Chain
from training.recipe import Recipe
from vidrestore.damage.colour.simulation import smeared, streaks
from vidrestore.damage.colour.smear import Smear, kernel_for
from vidrestore.engines.learned import colour
from vidrestore.engines.learned.moment import Moment, among_neighbours, begin
from vidrestore.engines.learned.tracking import Effort, track
from vidrestore.frames import Layout, Noise, Picture
from vidrestore.operators.sampling import on_chroma_grid
from vidrestore.operators.warp import BLOCK
from vidrestore.problem import Problem
from vidrestore.terms.learned.evidence import Evidence

_SIDE, _FRAMES = 192, 12
_CROP = 12  # blocks
_TIMES = 4  # pictures of a clip that give examples


def _examples(rng: Generator, library: Library) -> list[Example]:
    """The crops of one new clip."""
    compressed, fields = rng.random() < 0.35, rng.random() < 0.8
    layout = Layout(chroma_step=(2, 2) if compressed or rng.random() < 0.15 else (1, 2))
    clip = make_clip(rng, library, _FRAMES, _SIDE, 3)
    luma, truth, smear = np.ascontiguousarray(clip[..., 0]), _chroma(rng, clip, layout), _random_smear(rng)
    taped = _taped(rng, truth, smear, layout)
    if rng.random() < 0.15:  # a trace of luma leaks into chroma
        sharp = np.stack([on_chroma_grid(frame, layout.chroma_step, truth.shape[2:]) for frame in luma])
        leak = rng.normal(0, 0.04, (2, 1, 1, 1)).astype(np.float32) * (sharp - 128)
        truth, taped = truth + leak, taped + leak
    stored = [_bytes(plane) for plane in (luma, *taped)]
    if compressed:
        stored = _through_mpeg2(stored, fields, int(rng.integers(2, 12)))
    guides = _as_restored(rng, (luma + stored[0]) / 2 if compressed else luma)
    problem = Problem(layout, chroma_kernel=kernel_for(_as_measured(rng, smear, compressed), layout))
    moments = []
    for time, (guide, *planes) in enumerate(zip(guides, *stored, strict=True)):
        picture = Picture(tuple(planes), range(time, time + 1), time % 2 if fields else None, noise=(Noise(2),) * 3)
        moments.append(_with_luma(begin(picture, problem), guide))
    effort = Effort(search_pixels=int(rng.choice([2_500, 10_000])))
    shots = list(among_neighbours([track(shot, effort) for shot in among_neighbours(moments, 2)], 7))
    seen = [
        pair
        for time in rng.choice(_FRAMES, _TIMES, replace=False)
        for pair in zip(
            colour.colour_evidence(
                colour.gather_colour(colour.ColourEffort(rng.choice([5, 5, 7])), shots[time], {}, guides[time], layout)
            ),
            truth[:, time] * colour.GAIN,
            strict=True,
        )
    ]
    floor = 0.5 + 0.6 * float(np.mean([np.mean((evidence.base - plane) ** 2) for evidence, plane in seen]))
    return [example for evidence, plane in seen for example in _crops(rng, evidence, plane, floor)]


def _chroma(rng: Generator, clip: np.ndarray, layout: Layout) -> np.ndarray:
    """U and V on their grid. A camera's colour is softer than its luma, and often paler than a wallpaper's."""
    size, softness = [_SIDE // step for step in layout.chroma_step[::-1]], rng.uniform(0.1, 1.3)
    soft = (cv2.GaussianBlur(np.ascontiguousarray(frame[..., 1:]), (7, 7), softness) for frame in clip)
    planes = np.moveaxis([cv2.resize(frame, size, interpolation=cv2.INTER_AREA) for frame in soft], -1, 0)
    return np.ascontiguousarray(128 + (planes - 128) * np.float32(rng.uniform(0.4, 1)))


def _random_smear(rng: Generator) -> Smear:
    width = np.clip(np.exp(rng.normal(np.log(4.2), 0.4)), 0.8, 10)
    return Smear(float(width), rng.uniform(-3, 7), float(rng.choice([0, 0, 0, 1, 1, 1, 2, 2, 3, 5])))


def _as_measured(rng: Generator, smear: Smear, compressed: bool) -> Smear:
    """With the errors of the measurement. A codec drops faint detail, which reads as a wider smear."""
    width = smear.width * np.exp(rng.normal(0, 0.12)) * (rng.uniform(1, 1.7) if compressed else 1)
    delay, drop = np.array([smear.delay, smear.drop]) + rng.normal(0, [0.9, 0.7] if compressed else [0.5, 0.4])
    return Smear(float(width), float(delay), float(drop))


def _taped(rng: Generator, truth: np.ndarray, smear: Smear, layout: Layout) -> np.ndarray:
    tail, smear = (
        rng.choice([0, rng.uniform(0, 0.8)]),
        smear._replace(steepness=rng.choice([2, 2, rng.uniform(1.6, 4)])),
    )
    planes = np.stack([smeared(plane, smear, layout, tail=tail) for plane in truth.reshape(-1, *truth.shape[2:])])
    rows = (planes.size // planes.shape[-1], planes.shape[-1])
    noise = streaks(rows, np.exp(rng.uniform(np.log(2), np.log(14))), layout, rng)
    if rng.random() < 0.35:  # the deck averages the noise of two lines too
        noise = (noise + np.roll(noise, 2 // layout.chroma_step[0], axis=0)) * np.float32(0.5**0.5)
    noise *= np.float32(np.clip(np.exp(rng.normal(np.log(2.4), 0.7)), 0, 9))
    if rng.random() < 0.4:  # the capture's own
        noise += np.float32(2.5 * 0.1 ** rng.random()) * streaks(rows, rng.uniform(0, 2), layout, rng)
    return planes.reshape(truth.shape) + noise.reshape(truth.shape)


def _through_mpeg2(planes: list[np.ndarray], fields: bool, quantiser: int) -> list[np.ndarray]:
    """Planes of 4:2:0 as a DVD recorder leaves them. Each field comes back in its woven frame."""
    if fields:
        planes = [np.where(np.arange(p.shape[1])[:, None] % 2, p[1::2], p[::2]) for p in planes]
    encoder, decoder = av.CodecContext.create("mpeg2video", "w"), av.CodecContext.create("mpeg2video", "r")
    encoder.width = encoder.height = _SIDE
    encoder.pix_fmt, encoder.time_base, encoder.max_b_frames = "yuv420p", Fraction(1, 25), 2
    encoder.thread_count = decoder.thread_count = 1
    encoder.options = {"qmin": str(quantiser), "qmax": str(quantiser), "flags": "+ildct+ilme" if fields else "0"}
    joined = np.hstack([plane.reshape(len(plane), -1) for plane in planes])
    frames = [av.VideoFrame.from_ndarray(frame.reshape(-1, _SIDE), "yuv420p") for frame in joined]
    packets = [packet for frame in [*frames, None] for packet in encoder.encode(frame)]
    joined = np.stack([frame.to_ndarray().ravel() for packet in [*packets, None] for frame in decoder.decode(packet)])
    parts = np.split(joined.repeat(1 + fields, axis=0), [_SIDE**2, _SIDE**2 * 5 // 4], axis=1)
    return [part.reshape(-1, *plane.shape[1:]) for part, plane in zip(parts, planes, strict=True)]


def _as_restored(rng: Generator, luma: np.ndarray) -> np.ndarray:
    """Luma as the rounds leave it: a little soft along the rows, with some halo and some noise."""
    rows = luma.reshape(-1, _SIDE).astype(np.float32)
    rows = cv2.GaussianBlur(rows, (9, 1), rng.choice([0.1, rng.uniform(0.5, 1.5)]))
    if rng.random() < 0.3:
        rows += np.float32(rng.uniform(0.1, 0.8)) * (rows - cv2.GaussianBlur(rows, (15, 1), rng.uniform(1.5, 3)))
    rows += np.float32(rng.uniform(0.3, 2)) * streaks(rows.shape, 1, Layout(), rng)
    return rows.reshape(luma.shape)


def _with_luma(moment: Moment, luma: np.ndarray) -> Moment:
    return replace(moment, planes=(replace(moment.planes[0], estimate=luma), *moment.planes[1:]))


def _bytes(levels: np.ndarray) -> np.ndarray:
    return np.rint(levels).clip(0, 255).astype(np.uint8)


def _crops(rng: Generator, evidence: Evidence, truth: np.ndarray, floor: float) -> Iterator[Example]:
    rows, columns, _ = evidence.packed.shape
    error = (truth - evidence.base) / evidence.unit
    target = error.reshape(rows, BLOCK, columns, BLOCK).swapaxes(1, 2).reshape(rows, columns, -1)
    for top in rng.choice(rows // _CROP, 2, replace=False) * _CROP:
        crops = (whole[top : top + _CROP].copy() for whole in (evidence.packed, evidence.differences, target))
        yield Example(
            *map(torch.from_numpy, crops), torch.ones(BLOCK), torch.tensor(evidence.unit), torch.tensor(floor)
        )


RECIPES = (Recipe(colour.NETWORK, colour.CANDIDATES, _examples, Chain, 32, (3, 1, 3), 10_000, 3e-3, 9),)
