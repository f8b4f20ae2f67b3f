"""Renders the frames in which each repair had most to do, with the pixels that it replaced marked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from PIL import Image

from vidrestore.frames import Layout, Picture, Planes
from vidrestore.jobs import excerpts
from vidrestore.jobs.restore.results import Stretch
from vidrestore.operators.sampling import get_field_rows
from vidrestore.plan import Plan
from vidrestore.video.source import Source

_FOR_EACH_KIND = 1  # frames
_WHERE_PIXELS_ARE_REPLACED = 3
_MAGENTA = {False: (106, 202, 222), True: (0, 255, 255)}  # as Y U V, and as G B R
_WHITE = 255


@dataclass(frozen=True)
class WorstFrame:
    """A stored frame, what was done to it, and the frame as it was, with marks, and as it came out."""

    frame: int
    kind: str
    figures: str
    marked: Image.Image
    still: excerpts.Still


def list_worst_frames(stretches: Sequence[Stretch]) -> list[tuple[str, int]]:
    """Return each kind that did anything with the worst frames of different stretches, worst first."""
    worst = []
    for kind in dict.fromkeys(name for stretch in stretches for name in stretch.repairs):
        records = sorted((s.repairs[kind] for s in stretches if kind in s.repairs), key=lambda r: -r["worst"])
        count = _WHERE_PIXELS_ARE_REPLACED if "pixels" in records[0] else _FOR_EACH_KIND
        worst += [(kind, int(record["worst_frame"])) for record in records[:count]]
    return worst


def render_worst_frames(source: Source, plan: Plan, stretches: Sequence[Stretch], threads: int) -> Iterator[WorstFrame]:
    """Yield each of `list_worst_frames`, restored again."""
    for kind, frame in list_worst_frames(stretches):
        for excerpt in excerpts.restore_excerpts(source, plan, [frame], 1, threads):
            yield _render_worst_frame(excerpt, kind, source)


def _render_worst_frame(excerpt: excerpts.Excerpt, kind: str, source: Source) -> WorstFrame:
    pictures = excerpt.pictures
    index = max(range(len(pictures)), key=lambda n: next(iter(pictures[n].repaired.get(kind, {"": 0}).values())))
    figures = ", ".join(f"{key} {round(value, 1):g}" for key, value in pictures[index].repaired.get(kind, {}).items())
    if len(excerpt.after) == len(pictures):
        excerpt = replace(excerpt, after=excerpt.after[index:], pictures=pictures[index:])
    painted = replace(excerpt, before=[_paint_missing(excerpt.before[0], pictures, excerpt.problem.layout)])
    marked, still = (excerpts.render_still(each, source) for each in (painted, excerpt))
    return WorstFrame(excerpt.first, kind, figures, marked.before, still)


def _paint_missing(frame: Planes, pictures: Sequence[Picture], layout: Layout) -> Planes:
    planes = tuple(plane.copy() for plane in frame)
    for index, (plane, level) in enumerate(zip(planes, _MAGENTA[layout.rgb], strict=False)):
        for picture in pictures:
            if (missing := picture.get_missing(index)) is not None:
                paint = (level if len(planes) > 1 else _WHITE) * layout.unit
                get_field_rows(plane, picture.parity)[get_field_rows(missing, picture.parity)] = paint
    return planes
