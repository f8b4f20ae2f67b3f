"""Each stored frame's cadence and cuts, decided in the stream from the frames near it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.scan import cuts, repeats
from vidrestore.damage.scan.cadence import (
    CADENCES,
    Cadence,
    Costs,
    Pattern,
    find_path_costs,
    measure_misfits,
    penalise_weaving,
)
from vidrestore.damage.scan.fields import FieldCopies, copy_fields
from vidrestore.damage.scan.overlays import find_video_patches
from vidrestore.frames import Layout
from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.problem import Pulldown

_CADENCE_REACH = 7
_MIN_VIDEO_FRAMES = 4  # of the seven around a frame


@dataclass(frozen=True)
class FrameScan:
    """What a stored frame is. `first` is the parity of its earlier field; `cuts` say if a shot starts at each field.

    A `repeat` is the woven frame before it, stored again.
    """

    cadence: Cadence
    first: int
    cuts: tuple[bool, bool]
    repeat: bool = False


@dataclass(frozen=True)
class FrameTransition:
    """What was measured from one stored frame to the next.

    `jumps` are how far each parity jumps, in levels, or 0 for no cut. `costs` are the misfits of CADENCES. Both `costs`
    and `differences` are None at a cut and at the first frame.
    """

    old: FieldCopies | None
    new: FieldCopies
    jumps: tuple[float, float]
    costs: Costs | None
    differences: repeats.TileDifferences | None


class _FrameChange(NamedTuple):
    """Two consecutive frames, how far each parity changes in levels, and where they are video, if that was asked."""

    old: FieldCopies | None
    new: FieldCopies
    sizes: Sequence[float]
    video_patches: NDArray[np.bool_] | None


def count_scan_reach(forced: Pattern | None) -> int:
    """Return the stored frames on each side that one frame's scan depends on."""
    return (1 if forced == "progressive" else _CADENCE_REACH) + cuts.REACH + 1


def scan_frames(
    lumas: Iterable[NDArray[Any]],
    layout: Layout,
    *,
    forced: Pattern | None = None,
    flagged: Pattern | None = None,
    pulldown: Pulldown | None = None,
) -> Iterator[FrameScan]:
    """Yield each frame's cadence and cuts, from stored luma planes of shape (rows, columns).

    Where the pictures cannot tell, `flagged` stands; without a flag they are progressive.
    """
    steps = measure_steps(lumas, layout, cadences=not forced, overlays=not forced and flagged in ("tff", "bff"))
    for before, step, after in attach_neighbours(steps, count_scan_reach(forced) - cuts.REACH - 1):
        if forced:
            cadence = next(cadence for cadence in CADENCES if cadence.kind == forced)
        else:
            costs = find_cadence_costs([*before, step], after, flagged or "progressive", pulldown)
            cadence = CADENCES[int(np.argmin(costs))]
        following = after[0] if after else None
        if forced == "progressive":
            yield FrameScan(cadence, 0, (any(step.jumps), False))
        else:
            first = _find_order_at_cut(step, following) if cadence.kind == "progressive" else cadence.first
            repeat = _is_repeat(before, step, after, film=cadence.kind in ("3:2", "2:2"))
            yield FrameScan(cadence, first, _find_field_cuts(step, following, first), repeat)


def find_cadence_costs(
    before: Sequence[FrameTransition],
    after: Sequence[FrameTransition],
    flagged: Pattern | None,
    pulldown: Pulldown | None = None,
) -> Costs:
    """Return each cadence's cost for the frame that the last step of `before` leads to."""
    return find_path_costs([step.costs for step in before], [step.costs for step in after], flagged, pulldown)


def measure_steps(
    lumas: Iterable[NDArray[Any]], layout: Layout, *, cadences: bool = True, overlays: bool = False
) -> Iterator[FrameTransition]:
    """Yield the transition that leads to each frame, from stored luma planes of shape (rows, columns).

    With `overlays`, a patch that keeps moving as video counts against every cadence that would weave it.
    """
    for before, change, after in attach_neighbours(_measure_changes(lumas, layout, overlays), cuts.REACH):
        old, new = change.old, change.new
        around = [other for other in before + after if other.old]
        top, bottom = (
            size if cuts.is_jump(size, [other.sizes[parity] for other in around]) else 0.0
            for parity, size in enumerate(change.sizes)
        )
        if not old or top or bottom:
            yield FrameTransition(old, new, (top, bottom), None, None)
            continue
        costs = measure_misfits(old, new) if cadences else None
        if costs is not None and _has_lasting_video([change, *around]):
            costs = penalise_weaving(costs)
        yield FrameTransition(old, new, (top, bottom), costs, repeats.measure_differences(old, new))


def _measure_changes(lumas: Iterable[NDArray[Any]], layout: Layout, overlays: bool) -> Iterator[_FrameChange]:
    old = None
    for luma in lumas:
        new = copy_fields(luma, layout)
        sizes = list(map(cuts.measure_change, old.coarse, new.coarse)) if old else [0.0, 0.0]
        yield _FrameChange(old, new, sizes, find_video_patches(old, new) if old and overlays else None)
        old = new


def _has_lasting_video(changes: Sequence[_FrameChange]) -> bool:
    """Return whether one patch is video in several of these changes. Dirt and dropouts do not stay in one place."""
    patches = [change.video_patches for change in changes if change.video_patches is not None]
    return bool(np.sum(patches, axis=0).max() >= _MIN_VIDEO_FRAMES)


def _is_repeat(
    before: Sequence[FrameTransition], step: FrameTransition, after: Sequence[FrameTransition], film: bool
) -> bool:
    shot = (
        other for side in (reversed(before), after) for other in takewhile(bool, (near.differences for near in side))
    )
    return step.differences is not None and repeats.is_repeat(step.differences, filter(None, shot), film)


def _find_order_at_cut(step: FrameTransition, following: FrameTransition | None) -> int:
    """Return the parity of a progressive frame's earlier field.

    It has an order only where an edit splits it: the field that keeps to the old shot is first.
    """
    later = following.jumps if following else (0.0, 0.0)
    return int(step.jumps[0] > 0 and later[1] > 0 and not step.jumps[1])


def _find_field_cuts(step: FrameTransition, following: FrameTransition | None, first: int) -> tuple[bool, bool]:
    """Return whether a shot starts at each field of a frame, the earlier first.

    A jump spans two field times. The cut is where consecutive fields differ by a good part of it.
    """
    second = 1 - first
    earlier, later = step.new.coarse[first], step.new.coarse[second]
    over_start = max(step.jumps)
    over_middle = max(step.jumps[second], following.jumps[first] if following else 0.0)
    return (
        bool(over_start and step.old and cuts.measure_change(step.old.coarse[second], earlier) > over_start / 2),
        bool(over_middle and cuts.measure_change(earlier, later) > over_middle / 2),
    )
