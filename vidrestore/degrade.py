"""Does known damage to clean frames, to make test material."""

from collections.abc import Iterable, Iterator

from vidrestore.damage import KINDS
from vidrestore.damage.kind import Damage
from vidrestore.frames import Layout, Picture, Planes


def degrade_frames(frames: Iterable[Planes], layout: Layout, damage: Damage) -> Iterator[Planes]:
    """Yield the stored frames with this damage. The same seed gives the same result."""
    pictures = (_make_clean_picture(frame, number, layout, damage) for number, frame in enumerate(frames))
    damaged: Iterator[Picture] = pictures
    for kind in reversed(KINDS):
        if not kind.has_switch or damage.amounts.get(kind.name):
            damaged = kind.simulate(damaged, layout, damage)
    return (tuple(map(layout.to_stored, picture.planes)) for picture in damaged)


def _make_clean_picture(frame: Planes, number: int, layout: Layout, damage: Damage) -> Picture:
    levels = tuple(map(layout.to_levels, frame))
    if damage.interlace:
        return Picture(levels, range(number, number + 1), (number + (damage.interlace == "bff")) % 2)
    return Picture(levels, range(2 * number, 2 * number + 2))
