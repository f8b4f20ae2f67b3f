"""Examples for a network, made by running the product's own rounds on damaged clips."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np
import torch
from numpy.random import Generator

from training import damage, encoding
from training.clips import Library, make_clip
from training.events import add_events
from vidrestore.engines.learned import candidates, restore, run_round
from vidrestore.engines.learned.candidates import NetworkInputs, gather_evidence
from vidrestore.engines.learned.chroma import gather_chroma_evidence
from vidrestore.engines.learned.rounds import LearnedRound, Round, WienerRound, make_first_round, restore_luma
from vidrestore.engines.learned.state import start_picture
from vidrestore.engines.learned.tracking import MotionSettings
from vidrestore.frames import Layout, Picture
from vidrestore.networks.evidence import Evidence, mirror_evidence, negate_evidence
from vidrestore.operators.observation import Observation
from vidrestore.operators.warp import BLOCK
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

CROP = 80  # pixels
FRAMES = 10
_TEACHERS_SHARE = np.float32(0.7)
_EVENT_SHARE = 0.25  # of the interlaced clips
_LATER = (candidates.LATER_FRAMES, candidates.LATER_FIELDS)


class Example(NamedTuple):
    """A crop, in blocks. `differences` (in 16 bits) and `target` are from the base, in the network's unit.

    `counted` is 0 on rows that are exact anyway. `floor` is added to the squared error before its logarithm is taken,
    so that every clip counts the same, while within a clip the hard crops count most.
    """

    packed: torch.Tensor
    differences: torch.Tensor
    target: torch.Tensor
    counted: torch.Tensor
    unit: torch.Tensor
    floor: torch.Tensor


def make_clip_examples(
    rng: Generator,
    library: Library,
    inputs: NetworkInputs,
    clean_share: float,
    coded: bool = False,
    distilled: bool = False,
) -> list[Example]:
    """Return the crops of one new clip. A later network meets the first one's results, and the Wiener filter's.

    `clean_share` of the interlaced clips have no other damage. `coded` clips pass through a real encoder. The
    target of a `distilled` clip is mostly what `best` makes of it, which leaves out what nothing could have known.
    """
    fields = rng.random() < 0.5 if inputs.guided else inputs.network.endswith("fields")
    clip = make_clip(rng, library, FRAMES, 2 * CROP, 3 if inputs.guided else 1)
    if fields and not inputs.guided and rng.random() < _EVENT_SHARE:
        clip = add_events(rng, clip)
    truth = [np.ascontiguousarray(clip[..., 0])]
    if inputs.guided:
        truth += [
            np.stack([cv2.resize(f, (CROP, CROP), interpolation=cv2.INTER_AREA) for f in clip[..., i]]) for i in (1, 2)
        ]
    if coded:
        pictures, problem = encoding.make_coded_pictures(rng, truth[0], fields)
    else:
        pictures, problem = _damage_clip(rng, truth, fields, fields and rng.random() < clean_share)
    quick = MotionSettings(max_pixels=140_000, stride=8)
    rounds: list[Round] = [make_first_round(quick if rng.random() < 0.6 else MotionSettings(search_pixels=140_000))]
    if inputs in _LATER:
        rounds += [WienerRound(MotionSettings(), reach=5)] * rng.integers(2)
        rounds += [LearnedRound(MotionSettings(refinements=1))]
    gathered = list(_gather_last_evidence(pictures, problem, [_scale_motion_search(rng, r) for r in rounds], inputs))
    errors = [np.mean((evidence.base - truth[plane][time]) ** 2) for time, plane, evidence in gathered]
    floor = 0.3 + float(np.mean(errors)) * (0.6 if inputs in _LATER else 0.1)
    if distilled:
        truth[0] += _TEACHERS_SHARE * (_restore_with_best(pictures, problem) - truth[0])
    return [
        example
        for time, plane, evidence in gathered
        if 2 <= time < FRAMES - 2 or rng.random() < 0.7  # the ends of shots are rarer in real footage
        for example in _cut_crops(evidence, truth[plane][time], pictures[time].noise[plane].sigma == 0, floor)
    ]


def _restore_with_best(pictures: list[Picture], problem: Problem) -> np.ndarray:
    problem = replace(problem, rate="field", config=replace(problem.config, preset="best"))
    return np.stack([planes[0] for _, planes in restore(pictures, problem, range(FRAMES), Workers(1))])


def _damage_clip(rng: Generator, truth: list[np.ndarray], fields: bool, clean: bool) -> tuple[list[Picture], Problem]:
    draw, scale = rng.random(), 1
    blurred = not clean and draw > (0.27 if fields else 0.5)
    kernel = damage.draw_kernel(rng, 0.75 if fields else 0.25) if blurred else None
    if not fields and len(truth) == 1 and draw > 0.93:
        scale, fields = int(rng.choice([2, 2, 2, 4])), rng.random() < 0.15
        kernel = kernel if rng.random() < 0.4 else None
    sigma = 0.0 if clean else damage.draw_sigma(rng, kernel is not None or scale > 1) / scale
    first = rng.integers(2)
    parities = [int((first + time) % 2) if fields else None for time in range(FRAMES)]
    planes, noises = [], []
    for index, plane in enumerate(truth):
        observations = [Observation(plane.shape[1:], None if index else kernel, scale, parity) for parity in parities]
        samples, noise = damage.record_samples(
            rng, plane, observations, sigma * (rng.uniform(0.4, 1.5) if index else 1)
        )
        planes.append([rows.repeat(2, axis=0) if fields else rows for rows in samples])
        noises.append(noise)
    pictures = [
        Picture(tuple(plane[time] for plane in planes), range(time, time + 1), parity, noise=tuple(noises))
        for time, parity in enumerate(parities)
    ]
    return pictures, Problem(Layout(chroma_step=(2, 2)), kernel=kernel, scale=scale)


def _scale_motion_search(rng: Generator, this_round: Round) -> Round:
    """Return a round that shrinks a small clip as much as it would shrink a frame of 352x288 or 720x576."""
    share = (2 * CROP) ** 2 / rng.choice([352 * 288, 720 * 576])
    settings = this_round.settings
    settings = replace(
        settings, search_pixels=int(settings.search_pixels * share), max_pixels=settings.max_pixels * share
    )
    return replace(this_round, settings=settings)


def _gather_last_evidence(
    pictures: list[Picture], problem: Problem, rounds: list[Round], inputs: NetworkInputs
) -> Iterator[tuple[int, int, Evidence]]:
    """Yield what the last of the rounds shows to the network, for each time and plane."""
    workers, last = Workers(1), rounds[-1]
    states = (start_picture(picture, problem) for picture in pictures)
    for earlier in rounds[:-1]:
        states = (state for state in run_round(states, earlier, problem, workers))
    for time, shot in enumerate(last.prepare_shots(states, workers)):
        motion = last.measure_motion(shot)
        if inputs.guided:
            luma = restore_luma(shot, last, motion, problem.layout)[0]
            yield from (
                (time, i, gathered)
                for i, gathered in enumerate(gather_chroma_evidence(inputs, shot, motion, luma, problem.layout), 1)
            )
        else:
            yield time, 0, gather_evidence(inputs, shot, 0, motion)


def _cut_crops(evidence: Evidence, truth: np.ndarray, exact: bool, floor: float) -> Iterator[Example]:
    packed, differences, side = evidence.packed, evidence.differences, CROP // BLOCK
    error = np.pad((truth - evidence.base) / evidence.unit, ((evidence.lead, -evidence.lead % BLOCK), (0, 0)), "edge")
    target = error.reshape(len(packed), BLOCK, -1, BLOCK).swapaxes(1, 2).reshape(*packed.shape[:2], -1)
    counted = torch.tensor([0.0, 1.0, 0.0, 1.0] if exact else [1.0] * BLOCK)
    for top in (0, len(target) - side)[: len(target) // side]:
        for left in range(0, target.shape[1], side):
            parts = (whole[top : top + side, left : left + side].copy() for whole in (packed, differences, target))
            yield Example(*map(torch.from_numpy, parts), counted, torch.tensor(evidence.unit), torch.tensor(floor))


def augment_batch(batch: Example, mirror: bool, negate: bool) -> Example:
    """Return the same examples from left to right, or as negatives."""
    packed, differences, target = (part.numpy() for part in batch[:3])
    if mirror:
        packed = mirror_evidence(packed)
        differences = differences.view(np.uint64)[:, :, ::-1].byteswap().view(np.int16).byteswap()
        target = np.flip(target.reshape(*target.shape[:3], BLOCK, BLOCK), (2, 4)).reshape(target.shape)
    if negate:
        packed, differences, target = negate_evidence(packed), -differences, -target
    return Example(
        *(torch.from_numpy(np.ascontiguousarray(part)) for part in (packed, differences, target)), *batch[3:]
    )
