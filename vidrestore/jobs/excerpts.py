"""Restores a few frames of a file by themselves, for a preview or a report.

A frame's result does not depend on where the stream began, and each excerpt has the problem of its own segment, so
these are the very frames that the whole job gives.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from PIL import Image

from vidrestore.damage.edges import crop_sides, put_back_guard_rows, put_back_mattes
from vidrestore.frames import PackedMask, Picture, Planes, Run
from vidrestore.jobs import display
from vidrestore.plan import Plan
from vidrestore.problem import Problem
from vidrestore.stream import count_margin, restore_frames
from vidrestore.tape.blanks import classify_blank, sample_pictures
from vidrestore.video.reading.merged import drop_other_captures, find_merged
from vidrestore.video.reading.read import read, sample
from vidrestore.video.source import Source

AMPLIFICATION = 4
"""Of the difference between the source and the result."""

EXPOSED_FRAMES = 8
"""The stored frames that are laid over each other, to show shake in a still."""

_CANDIDATES = 3  # for each moment
_LEAST_APART = 8  # frames


@dataclass(frozen=True)
class Excerpt:
    """Stored frames from number `first`, the frames restored from them, and the pictures that they show.

    All are cropped alike, and `problem` is that of their segment.
    """

    first: int
    before: list[Planes]
    after: list[Planes]
    pictures: list[Picture]
    problem: Problem

    @property
    def picture(self) -> Picture:
        """The one that the first frame shows."""
        return self.pictures[0]


@dataclass(frozen=True)
class Still:
    """One frame as three pictures of one size, and the width over the height at which to show them."""

    before: Image.Image
    after: Image.Image
    removed: Image.Image
    aspect: float


def pick_detailed_frames(source: Source, count: int, plan: Plan | None = None) -> list[int]:
    """Return the sampled frame with the most detail from each part of the file: not black, and not colour bars.

    Blanks have no part, so there is no frame where only they are met.
    """
    layout = source.format.layout
    if plan and plan.spans:
        pictured = plan.list_pictured_frames()
        count = min(count, math.ceil(sum(map(len, pictured)) / _LEAST_APART))
        runs = _sample_ranges(source, pictured, count * _CANDIDATES)
        runs = [run for run in runs if not classify_blank(run.frames[0], layout)] or runs
    else:
        count = min(count, math.ceil((source.frames or count * _LEAST_APART) / _LEAST_APART))
        runs = sample_pictures(lambda runs: sample(source, runs, 1), count * _CANDIDATES, layout)
        if plan and not runs:  # the job treats these frames as pictures
            runs = sample(source, count * _CANDIDATES, 1)
    candidates = [(run.first + n, frame) for run in runs for n, frame in enumerate(run.frames)]
    parts = np.array_split(np.arange(len(candidates)), min(count, len(candidates))) if candidates else []
    return [candidates[max(part, key=lambda n: _measure_detail(candidates[n][1][0]))][0] for part in parts]


def pick_frame_within(source: Source, frames: range) -> int:
    """Return the frame with the most detail among a few from across a range."""
    runs = _sample_ranges(source, [frames], 2 * _CANDIDATES)
    return max(runs, key=lambda run: _measure_detail(run.frames[0][0])).first if runs else frames.start


def _sample_ranges(source: Source, ranges: Sequence[range], count: int) -> list[Run]:
    """Return up to `count` single frames, spread evenly over some ranges."""
    if not ranges:
        return []
    numbers = np.concatenate([np.arange(each.start, each.stop) for each in ranges])
    middles = [int(part[len(part) // 2]) for part in np.array_split(numbers, min(count, len(numbers)))]
    runs = (Run(number, list(read(source, range(number, number + 1)))) for number in middles)
    return [run for run in runs if run.frames]


def restore_excerpts(source: Source, plan: Plan, firsts: list[int], length: int, threads: int) -> Iterator[Excerpt]:
    """Restore up to `length` stored frames from each of `firsts`, as far as its segment goes. A blank gives none.

    Film keeps all five frames, to stay in step.
    """
    for first in firsts:
        segment = plan.find_segment(first)
        problem = replace(segment.problem, rate="frame") if segment.problem.rate == "film" else segment.problem
        if problem.blank:
            continue
        count = min(length, segment.frames.stop - first)
        context = segment.widen(range(first, first + count), count_margin(problem))
        frames, pictures = list(read(source, context)), list[Picture]()
        first = min(first, context.start + len(frames) - 1)  # a sampled frame's number is only an estimate
        if first < context.start:
            continue
        wanted = range(first, first + count)
        restored = restore_frames(
            frames, problem, first=context.start, wanted=wanted, threads=threads, observe=pictures.append
        )
        after = list(restored)
        stored = read(drop_other_captures(source), wanted) if find_merged(source) else frames[first - context.start :]
        before = [crop_sides(frame, problem.cropped, problem.layout) for frame in islice(stored, count)]
        yield Excerpt(first, before, after, [_match_output_edges(picture, problem) for picture in pictures], problem)


def _match_output_edges(picture: Picture, problem: Problem) -> Picture:
    """A picture with the edges that the engine did not see, and cropped like the output."""
    stored, unscaled = picture.sources[0].frame, replace(problem, scale=1)
    planes = tuple(map(problem.layout.to_levels, picture.planes))
    planes = tuple(
        map(problem.layout.to_stored, put_back_guard_rows(put_back_mattes(planes, stored, unscaled), stored, unscaled))
    )
    parity = None if picture.parity is None else (picture.parity + problem.cropped[0]) % 2
    masks = {index: picture.get_missing(index) for index in range(len(picture.missing))}
    whole = tuple(np.zeros(planes[index].shape, bool) if mask is None else mask for index, mask in masks.items())
    planes, whole = (crop_sides(each, problem.cropped, problem.layout) if each else () for each in (planes, whole))
    return replace(picture, planes=planes, missing=tuple(map(PackedMask.pack, whole)), parity=parity)


def leave_out_steadying(plan: Plan) -> Plan:
    """Return a plan whose frames lie where the source's do, so that the two can be compared pixel by pixel."""
    segments = []
    for segment in plan.segments:
        config = segment.problem.config
        unsteadied = replace(config, enhance=replace(config.enhance, steady=0.0))
        segments.append(replace(segment, problem=replace(segment.problem, config=unsteadied)))
    return replace(plan, segments=tuple(segments))


def lay_frames_over(excerpt: Excerpt) -> Excerpt:
    """Return an excerpt as one frame, the mean of all, as in a long exposure. Shake shows in that as blur."""
    layout = excerpt.problem.layout
    before, after = (
        tuple(layout.to_stored(layout.to_levels(np.mean(planes, axis=0))) for planes in zip(*frames, strict=True))
        for frames in (excerpt.before, excerpt.after)
    )
    return replace(excerpt, before=[before], after=[after])


def render_still(excerpt: Excerpt, source: Source) -> Still:
    """Return an excerpt's first frame as images. Of a field, only its own rows say what was removed."""
    problem = excerpt.problem
    layout, parity, woven = problem.layout, excerpt.picture.parity, problem.rate == "woven"
    height, width = excerpt.after[0][0].shape
    video = replace(source.format, width=width, height=height)
    before, observed, after = (
        [layout.to_levels(plane) for plane in display.conform_frame(frame, layout, video)]
        for frame in (excerpt.before[0], excerpt.before[0] if woven else excerpt.picture.planes, excerpt.after[0])
    )
    interlaced = parity is not None and problem.scale == 1
    pictures = [
        display.convert_to_rgb(before, video, interlaced),
        display.convert_to_rgb(after, video, interlaced and woven),
    ]

    differences = [seen - restored for seen, restored in zip(observed, after, strict=True)]
    if parity is not None and not woven:
        differences = [plane[_find_observed_rows(len(plane), parity, problem.scale)] for plane in differences]
    pictures.append(
        display.convert_to_rgb([128 + AMPLIFICATION * plane for plane in differences], video, interlaced and woven)
    )

    images, aspects = zip(*(display.turn_upright(picture, video) for picture in pictures), strict=True)
    return Still(images[0], images[1], images[2], aspects[0])


def _find_observed_rows(height: int, parity: int, scale: int) -> np.ndarray:
    """Return, for each row of the output, a row near it that the field observed."""
    rows = np.arange(height)
    nearest = rows + (parity - rows // scale % 2) * scale
    return np.where(nearest < height, nearest, np.maximum(nearest - 2 * scale, 0))


def _measure_detail(luma: np.ndarray) -> float:
    """Return the mean step down the columns, over blocks coarse enough to hide noise and combing."""
    blocks = np.asarray(Image.fromarray(luma.astype(np.float32)).resize((64, 64), Image.Resampling.BOX))
    return float(np.sqrt(np.abs(np.diff(blocks, axis=0))).mean())
