"""Each stored frame's cadence and cuts, decided in the stream from the frames near it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.scan import cuts, repeats
from vidrestore.damage.scan.cadence import CADENCES, Cadence, Costs, Pattern, misfit, path_costs
from vidrestore.damage.scan.fields import FieldCopies, copy_fields
from vidrestore.frames import Layout
from vidrestore.parallel.neighbours import with_neighbours

_CADENCE_REACH = 7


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
class Step:
    """From one stored frame to the next: how far each parity jumps (0 for no cut), and each cadence's misfit."""

    old: FieldCopies | None
    new: FieldCopies
    jumps: tuple[float, float]
    costs: Costs | None
    likeness: repeats.Likeness | None


def reach(forced: Pattern | None) -> int:
    """The stored frames on each side that one frame's scan depends on."""
    return (1 if forced == "progressive" else _CADENCE_REACH) + cuts.REACH + 1


def scan_frames(
    lumas: Iterable[NDArray[Any]], layout: Layout, *, forced: Pattern | None = None, flagged: Pattern | None = None
) -> Iterator[FrameScan]:
    """Scan a stream. Where the pictures cannot tell, `flagged` stands; without a flag they are progressive."""
    steps = measure_steps(lumas, layout, cadences=not forced)
    for before, step, after in with_neighbours(steps, reach(forced) - cuts.REACH - 1):
        if forced:
            cadence = next(cadence for cadence in CADENCES if cadence.kind == forced)
        else:
            cadence = CADENCES[int(np.argmin(cadence_costs([*before, step], after, flagged or "progressive")))]
        following = after[0] if after else None
        if forced == "progressive":
            yield FrameScan(cadence, 0, (any(step.jumps), False))
        else:
            first = _order_at_cut(step, following) if cadence.kind == "progressive" else cadence.first
            yield FrameScan(cadence, first, _field_cuts(step, following, first), _is_repeat(before, step, after))


def cadence_costs(before: Sequence[Step], after: Sequence[Step], flagged: Pattern | None) -> Costs:
    """Each cadence's cost for the frame that the last step of `before` leads to."""
    return path_costs([step.costs for step in before], [step.costs for step in after], flagged)


def measure_steps(lumas: Iterable[NDArray[Any]], layout: Layout, *, cadences: bool = True) -> Iterator[Step]:
    """The step that leads to each frame. The first frame's has no jump and no costs."""
    for before, (old, new, changes), after in with_neighbours(_changes(lumas, layout), cuts.REACH):
        around = [others for earlier, _, others in before + after if earlier]
        top, bottom = (
            size if cuts.is_jump(size, [others[parity] for others in around]) else 0.0
            for parity, size in enumerate(changes)
        )
        costs = misfit(old, new) if cadences and old and not (top or bottom) else None
        yield Step(old, new, (top, bottom), costs, repeats.likeness(old, new) if old and not (top or bottom) else None)


def _changes(
    lumas: Iterable[NDArray[Any]], layout: Layout
) -> Iterator[tuple[FieldCopies | None, FieldCopies, Sequence[float]]]:
    old = None
    for luma in lumas:
        new = copy_fields(luma, layout)
        yield old, new, list(map(cuts.change, old.coarse, new.coarse)) if old else (0.0, 0.0)
        old = new


def _is_repeat(before: Sequence[Step], step: Step, after: Sequence[Step]) -> bool:
    shot = (other for side in (reversed(before), after) for other in takewhile(bool, (near.likeness for near in side)))
    return step.likeness is not None and repeats.is_repeat(step.likeness, filter(None, shot))


def _order_at_cut(step: Step, following: Step | None) -> int:
    """A progressive frame has an order only where an edit splits it: the field that keeps to the old shot is first."""
    later = following.jumps if following else (0.0, 0.0)
    return int(step.jumps[0] > 0 and later[1] > 0 and not step.jumps[1])


def _field_cuts(step: Step, following: Step | None, first: int) -> tuple[bool, bool]:
    """A jump spans two field times. The cut is where consecutive fields differ by a good part of it."""
    second = 1 - first
    earlier, later = step.new.coarse[first], step.new.coarse[second]
    over_start = max(step.jumps)
    over_middle = max(step.jumps[second], following.jumps[first] if following else 0.0)
    return (
        bool(over_start and step.old and cuts.change(step.old.coarse[second], earlier) > over_start / 2),
        bool(over_middle and cuts.change(earlier, later) > over_middle / 2),
    )
