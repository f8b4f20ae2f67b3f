"""The recipe of the network that restores smeared colour."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import av
import cv2
import numpy as np
import torch
from numpy.random import Generator

from training import luma_path
from training.clips import Library, make_clip
from training.examples import Example
from training.model import Chain
from training.recipe import Recipe
from vidrestore.damage.colour.detection import WIDE_SMEAR
from vidrestore.damage.colour.simulation import draw_chroma_noise, smear_chroma
from vidrestore.damage.colour.smear import TAILS, Smear, build_smear_kernel
from vidrestore.engines.learned import smeared_chroma
from vidrestore.engines.learned.state import PictureState, group_with_neighbours, start_picture
from vidrestore.engines.learned.tracking import MotionSettings, measure_flow
from vidrestore.frames import Layout, Noise, Picture
from vidrestore.networks.evidence import Evidence
from vidrestore.operators.sampling import resample_to_chroma
from vidrestore.operators.warp import BLOCK
from vidrestore.problem import Problem

_SIDE = 192
_FRAMES = 12
_CROP = 12  # blocks
_TIMES = 4  # pictures of a clip that give examples


def _make_examples(rng: Generator, library: Library) -> list[Example]:
    """Return the crops of one new clip."""
    compressed, fields = rng.random() < 0.35, rng.random() < 0.8
    layout = Layout(chroma_step=(2, 2) if compressed or rng.random() < 0.15 else (1, 2))
    clip = make_clip(rng, library, _FRAMES, _SIDE, 3)
    luma, truth, smear = np.ascontiguousarray(clip[..., 0]), _make_clean_chroma(rng, clip, layout), _draw_smear(rng)
    taped = _smear_and_add_noise(rng, truth, smear, layout)
    if rng.random() < 0.15:  # a trace of luma leaks into chroma
        sharp = np.stack([resample_to_chroma(frame, layout.chroma_step, truth.shape[2:]) for frame in luma])
        leak = rng.normal(0, 0.04, (2, 1, 1, 1)).astype(np.float32) * (sharp - 128)
        truth, taped = truth + leak, taped + leak
    played = _add_halos(rng, luma)
    if rng.random() < 0.2:
        taped = _clip_to_gamut(taped, played, layout)
    if rng.random() < 0.15:
        taped = taped + _draw_rainbows(rng, played, layout, taped.shape)
    stored = [_round_to_bytes(plane) for plane in (luma, *taped)]
    if compressed:
        stored = _encode_as_mpeg2(stored, fields, int(rng.integers(2, 12)))
    guides = _add_residual_noise(rng, played + (stored[0] - luma) / 2 if compressed else played)
    problem = Problem(layout, chroma_kernel=build_smear_kernel(_add_measurement_error(rng, smear, compressed), layout))
    states = []
    for time, (guide, *planes) in enumerate(zip(guides, *stored, strict=True)):
        picture = Picture(tuple(planes), range(time, time + 1), time % 2 if fields else None, noise=(Noise(2),) * 3)
        states.append(_replace_luma(start_picture(picture, problem), guide))
    settings = MotionSettings(search_pixels=int(rng.choice([2_500, 10_000])))
    shots = list(group_with_neighbours([measure_flow(shot, settings) for shot in group_with_neighbours(states, 2)], 7))
    pairs = [
        pair
        for time in rng.choice(_FRAMES, _TIMES, replace=False)
        for pair in zip(
            smeared_chroma.build_smeared_chroma_evidence(
                smeared_chroma.merge_smeared_chroma(
                    smeared_chroma.SmearedChromaSettings(rng.choice([5, 5, 7])), shots[time], {}, guides[time], layout
                )
            ),
            truth[:, time] * smeared_chroma.GAIN,
            strict=True,
        )
    ]
    floor = 0.5 + 0.6 * float(np.mean([np.mean((evidence.base - plane) ** 2) for evidence, plane in pairs]))
    return [example for evidence, plane in pairs for example in _cut_crops(rng, evidence, plane, floor)]


def _make_clean_chroma(rng: Generator, clip: np.ndarray, layout: Layout) -> np.ndarray:
    """Return U and V on their grid. A camera's colour is softer than its luma, and often paler than a wallpaper's."""
    size, softness = [_SIDE // step for step in layout.chroma_step[::-1]], rng.uniform(0.1, 1.3)
    soft = (cv2.GaussianBlur(np.ascontiguousarray(frame[..., 1:]), (7, 7), softness) for frame in clip)
    planes = np.moveaxis([cv2.resize(frame, size, interpolation=cv2.INTER_AREA) for frame in soft], -1, 0)
    return np.ascontiguousarray(128 + (planes - 128) * np.float32(rng.uniform(0.4, 1)))


def _draw_smear(rng: Generator) -> Smear:
    """Return a smear, mostly a first generation's at standard speed. Long play and copies are wider, and trail."""
    drop = float(rng.choice([0, 0, 0, 1, 1, 1, 2, 2, 3, 5]))
    if rng.random() < 0.25:
        width = rng.uniform(8, 16)
        return Smear(
            width, width * rng.uniform(-0.1, 1), drop, tail=rng.choice([0, rng.uniform(0.5, 0.9)], p=[0.3, 0.7])
        )
    width = np.clip(np.exp(rng.normal(np.log(4.2), 0.4)), 0.8, 10)
    steepness, tail = rng.choice([2, 2, rng.uniform(1.6, 4)]), rng.choice([0, rng.uniform(0, 0.8)])
    return Smear(float(width), rng.uniform(-3, 7), drop, steepness, tail)


def _add_measurement_error(rng: Generator, smear: Smear, compressed: bool) -> Smear:
    """Return a smear as it might be measured. A codec drops faint detail, which reads as a wider smear."""
    width = smear.width * np.exp(rng.normal(0, 0.12)) * (rng.uniform(1, 1.7) if compressed else 1)
    errors = np.array([0.9, 0.7] if compressed else [0.5, 0.4]) * [max(smear.width / 4.5, 1), 1]
    delay, drop = np.array([smear.delay, smear.drop]) + rng.normal(0, errors)
    tail = min(TAILS, key=lambda each: abs(each - smear.tail)) if smear.width >= WIDE_SMEAR and not compressed else 0.0
    return Smear(float(min(width, 18)), float(delay), float(drop), tail=tail)


def _clip_to_gamut(chroma: np.ndarray, luma: np.ndarray, layout: Layout) -> np.ndarray:
    """Return chroma after a trip through RGB, whose limits take the colour out of deep shade and bright light."""
    small = np.stack([resample_to_chroma(frame, layout.chroma_step, chroma.shape[2:]) for frame in luma])
    planes = np.stack([(small - 16) / 219, *((plane - 128) / 224 + 0.5 for plane in chroma[::-1])], axis=-1)
    rgb = cv2.cvtColor(planes.reshape(-1, *planes.shape[2:]).astype(np.float32), cv2.COLOR_YCrCb2RGB).clip(0, 1)
    return (np.moveaxis(cv2.cvtColor(rgb, cv2.COLOR_RGB2YCrCb).reshape(planes.shape), -1, 0)[:0:-1] - 0.5) * 224 + 128


def _draw_rainbows(rng: Generator, luma: np.ndarray, layout: Layout, shape: tuple[int, ...]) -> np.ndarray:
    """Return the fine false colour that a decoder after the deck finds in busy luma."""
    detail = np.stack(
        [resample_to_chroma(abs(np.diff(f, prepend=f[:, :1])), layout.chroma_step, shape[2:]) for f in luma]
    )
    return np.float32(rng.uniform(0.05, 0.4)) * detail * rng.standard_normal(shape, np.float32)


def _smear_and_add_noise(rng: Generator, truth: np.ndarray, smear: Smear, layout: Layout) -> np.ndarray:
    planes = np.stack([smear_chroma(plane, smear, layout) for plane in truth.reshape(-1, *truth.shape[2:])])
    rows = (planes.size // planes.shape[-1], planes.shape[-1])
    noise = draw_chroma_noise(rows, np.exp(rng.uniform(np.log(2), np.log(14))), layout, rng)
    if rng.random() < 0.35:  # the deck averages the noise of two lines too
        noise = (noise + np.roll(noise, 2 // layout.chroma_step[0], axis=0)) * np.float32(0.5**0.5)
    noise *= np.float32(np.clip(np.exp(rng.normal(np.log(2.4), 0.7)), 0, 9))
    if rng.random() < 0.4:  # the capture's own
        noise += np.float32(2.5 * 0.1 ** rng.random()) * draw_chroma_noise(rows, rng.uniform(0, 2), layout, rng)
    return planes.reshape(truth.shape) + noise.reshape(truth.shape)


def _encode_as_mpeg2(planes: list[np.ndarray], fields: bool, quantiser: int) -> list[np.ndarray]:
    """Return planes of 4:2:0 as a DVD recorder leaves them. Each field comes back in its woven frame."""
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


def _add_halos(rng: Generator, luma: np.ndarray) -> np.ndarray:
    """Return luma as a deck plays it. The deck is undone only after the colour is restored."""
    rows = luma.reshape(-1, _SIDE).astype(np.float32)
    if rng.random() < 0.6:
        margin = (luma_path.LENGTH - _SIDE) // 2
        rows = luma_path.play_through_deck(rng, np.pad(rows, ((0, 0), (margin, margin)), "edge"))[:, margin:-margin]
    return rows.reshape(luma.shape).clip(0, 255)


def _add_residual_noise(rng: Generator, luma: np.ndarray) -> np.ndarray:
    """Return luma as the rounds leave it, with some noise."""
    noise = np.float32(rng.uniform(0.3, 2)) * draw_chroma_noise((luma.size // _SIDE, _SIDE), 1, Layout(), rng)
    return (luma + noise.reshape(luma.shape)).astype(np.float32)


def _replace_luma(state: PictureState, luma: np.ndarray) -> PictureState:
    return replace(state, planes=(replace(state.planes[0], estimate=luma), *state.planes[1:]))


def _round_to_bytes(levels: np.ndarray) -> np.ndarray:
    return np.rint(levels).clip(0, 255).astype(np.uint8)


def _cut_crops(rng: Generator, evidence: Evidence, truth: np.ndarray, floor: float) -> Iterator[Example]:
    rows, columns, _ = evidence.packed.shape
    error = (truth - evidence.base) / evidence.unit
    target = error.reshape(rows, BLOCK, columns, BLOCK).swapaxes(1, 2).reshape(rows, columns, -1)
    for top in rng.choice(rows // _CROP, 2, replace=False) * _CROP:
        crops = (whole[top : top + _CROP].copy() for whole in (evidence.packed, evidence.differences, target))
        yield Example(
            *map(torch.from_numpy, crops), torch.ones(BLOCK), torch.tensor(evidence.unit), torch.tensor(floor)
        )


RECIPES = (
    Recipe(smeared_chroma.NETWORK, smeared_chroma.CANDIDATES, _make_examples, Chain, 32, (3, 1, 3), 10_000, 3e-3, 9),
)
