"""The recipes of the networks that find dropouts and dirt, and say what to fill them from."""

from functools import partial

import cv2
import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from training import damage
from training.clips import Library, make_clip
from training.decoys import add_decoys
from training.examples import Example
from training.model import Chain
from training.recipe import Recipe
from vidrestore.damage.dropouts import simulation
from vidrestore.damage.dropouts.evidence import FILLS, GATES, pack_network_input
from vidrestore.damage.dropouts.prediction import PaddedPicture, predict_picture
from vidrestore.frames import Layout, Picture
from vidrestore.networks.evidence import PIXELS
from vidrestore.operators.sampling import get_field_rows
from vidrestore.operators.warp import BLOCK
from vidrestore.shots import group_by_shot

SIDE = 128
FRAMES = 10
CROP_BLOCKS = 16
LAYOUT = Layout(chroma_step=(1, 2))
_MIN_VISIBLE_DAMAGE = 2.5  # levels: weaker damage counts as none
_LOSS_FLOOR = 0.1  # on the loss of a clip that is scored, so that clips with no damage do not decide the score


def make_examples(rng: Generator, library: Library, fields: bool) -> list[Example]:
    """Return the crops of one new clip. Targets are the damage to luma and to chroma, and the prediction's distance."""
    clip = make_clip(rng, library, FRAMES, SIDE, 3)
    add_decoys(rng, clip, fields)
    clip[..., 1:] = 128 + (clip[..., 1:] - 128) * np.float32(rng.choice([0, 0.3, 1, 1]))
    clean = [[f[..., 0].clip(0, 255), *((f[:, ::2, i] + f[:, 1::2, i]) / 2 for i in (1, 2))] for f in clip]
    if fields and rng.random() < 0.3:  # a tape's narrow luma and colour
        kernel = damage.draw_kernel(rng, 1)
        clean = [[cv2.filter2D(y, -1, kernel), *(cv2.blur(p, (5, 3)) for p in colour)] for y, *colour in clean]
    first = rng.integers(2)
    parities = [int((first + time) % 2) if fields else None for time in range(FRAMES)]
    worn = _add_dropouts(rng, clean, parities)
    noise = _draw_noise(rng, clean)
    cut = rng.choice([0, 1, 2, 8]) if rng.random() < 0.2 else 0
    pictures = [
        Picture(_store_with_noise(worn[time], noise[time]), range(time, time + 1), parity, cut=time == cut)
        for time, parity in enumerate(parities)
    ]
    subjects = [PaddedPicture(picture, LAYOUT) for picture in pictures]
    made = []
    for time, shot in enumerate(group_by_shot(subjects, 2, lambda padded: padded.picture)):
        if len(shot) == 1 or (len(shot) < 5 and not cut and rng.random() < 0.5):
            continue
        prediction, truth = predict_picture(shot), get_field_rows(clean[time][0], parities[time])
        y, u, v = (get_field_rows(a - b, parities[time]) for a, b in zip(worn[time], clean[time], strict=True))
        harm = cv2.blur(abs(y), (5, 1) if fields else (1, 1)), np.hypot(u, v).repeat(2, axis=1)
        target = _split_into_blocks([*harm, abs(shot[0].planes[0] - prediction.medians[0])])
        errors = _split_into_blocks(
            [fill - truth for fill in prediction.list_fill_sources(shot[0], 0, *np.indices(truth.shape))]
        ).astype(np.float16)
        network_input = pack_network_input(shot, prediction)
        for top in range(0, len(target), CROP_BLOCKS):
            for left in range(0, target.shape[1], CROP_BLOCKS):
                parts = (
                    part[top : top + CROP_BLOCKS, left : left + CROP_BLOCKS] for part in (network_input, errors, target)
                )
                made.append(Example(*(torch.from_numpy(part.copy()) for part in parts), *[torch.ones(1)] * 3))
    return made


def _split_into_blocks(planes: list[np.ndarray]) -> np.ndarray:
    return np.stack([plane.reshape(-1, BLOCK, SIDE // BLOCK, BLOCK).swapaxes(1, 2) for plane in planes], axis=2)


def _add_dropouts(rng: Generator, clean: list[list[np.ndarray]], parities: list[int | None]) -> list[list[np.ndarray]]:
    worn = [[plane.copy() for plane in frame] for frame in clean]
    count, blended = rng.choice([0.2, 1.5, 3.5]), rng.random() < 0.15
    streaks = parities[0] is not None or rng.random() < 0.15  # film also comes on tape
    for time, parity in enumerate(parities):
        for _ in range(rng.poisson(count if parity is not None else 2 * count)):
            if not streaks:
                speck = simulation.make_random_speck((SIDE, SIDE), rng)
                for other in range(max(time - blended, 0), min(time + blended + 1, FRAMES)):
                    simulation.add_speck(worn[other], speck, LAYOUT, 1 if other == time else rng.uniform(0, 0.65))
                continue
            seed = rng.integers(2**32)
            for other in range(time, min(time + (rng.integers(2, 5) if rng.random() < 0.06 else 1), FRAMES)):
                # A scratch along the tape comes back near the same place.
                down, across = (0, 0) if other == time else (2 * rng.integers(-2, 3), 2 * rng.integers(-12, 13))
                moved = [np.roll(p, (down, across // (2 if i else 1)), (0, 1)) for i, p in enumerate(worn[other])]
                simulation.add_streak(moved, (parity or 0) ^ (other - time) % 2, LAYOUT, np.random.default_rng(seed))
                worn[other] = [np.roll(p, (-down, -across // (2 if i else 1)), (0, 1)) for i, p in enumerate(moved)]
    return worn


def _draw_noise(rng: Generator, clean: list[list[np.ndarray]]) -> list[list[np.ndarray]]:
    sigma = np.exp(rng.normal(np.log(2.5), 0.7)).clip(0, 14)
    colour = sigma * rng.uniform(0.3, 1.5) * (clean[0][1].std() > 0)
    shapes = [(FRAMES, *plane.shape) for plane in clean[0]]
    planes = [damage.draw_unit_noise(rng, shape) * np.float32(colour if i else sigma) for i, shape in enumerate(shapes)]
    if rng.random() < 0.25:  # what is left of line jitter
        shifts = rng.normal(0, rng.uniform(0.1, 0.6), (FRAMES, SIDE, 1))
        planes[0] += shifts * np.gradient(np.stack([frame[0] for frame in clean]), axis=2)
    return [list(frame) for frame in zip(*planes, strict=True)]


def _store_with_noise(planes: list[np.ndarray], noise: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    return tuple(LAYOUT.to_stored(plane + extra) for plane, extra in zip(planes, noise, strict=True))


def measure_loss(answer: Tensor, batch: Example) -> tuple[float, Tensor]:
    """Return the loss in dB and its gradient: cross-entropy on what is damaged, plus the error of the fill.

    Each mistake counts by the harm that it does.
    """
    answer = answer.detach().float().requires_grad_()
    rows = answer[..., PIXELS:].unflatten(-1, (GATES, BLOCK))
    luma, chroma, miss = batch.target.unbind(3)
    total = _measure_cross_entropy(answer[..., :PIXELS].unflatten(-1, (BLOCK, BLOCK)), luma, miss)
    total = total + 0.3 * _measure_cross_entropy(rows[..., FILLS, :], chroma.mean(-1), miss.mean(-1))
    hit = (luma > _MIN_VISIBLE_DAMAGE).flatten(-2).any(-1)
    error = (rows[hit][:, :FILLS].softmax(1)[..., None] * batch.differences[hit]).sum(1)
    total = total + 0.25 * ((error**2 + 16).sqrt() * (luma[hit] > _MIN_VISIBLE_DAMAGE)).sum() / luma.numel()
    return 10 * float((total.detach() + _LOSS_FLOOR).log10()), torch.autograd.grad(100 * total, answer)[0]


def _measure_cross_entropy(logits: Tensor, harm: Tensor, miss: Tensor) -> Tensor:
    damaged = harm > _MIN_VISIBLE_DAMAGE
    weights = torch.where(damaged, harm / 10, (1 + miss / 5) * (harm < _MIN_VISIBLE_DAMAGE / 2)).clamp(max=8)
    return functional.binary_cross_entropy_with_logits(logits, damaged.float(), weights)


RECIPES = tuple(
    Recipe(
        name,
        GATES,
        partial(make_examples, fields=fields),
        Chain,
        32,
        (3, 1, 3, 3),
        12_000,
        3e-3,
        8,
        measure_loss,
        False,
    )
    for name, fields in (("dropouts", True), ("dirt", False))
)
