"""From fits to a smear, or to the verdict that the colour is sound."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.colour.measurement import SOUND_WIDTH, Fit, is_sound, place_of_best
from vidrestore.damage.colour.smear import NATURAL, STEEPNESSES, Smear
from vidrestore.damage.colour.softness import is_soft_along_rows
from vidrestore.damage.colour.tiles import DELAYS, DROPS, WIDTHS
from vidrestore.frames import Floats, Mask

WIDE = 8.0
"""The width, in pixels, from which a smear fills a tile, and is measured on pictures of half the width."""
_FAINTEST = 0.008  # a tile's mean score where there is no colour to measure


class Lead(NamedTuple):
    """How much better the best smear fits than a rival: as a `share` of its score, and in standard `errors`.

    The errors come from how the tiles differ, so a lead that rests on a few tiles counts for little.
    """

    share: float
    errors: float

    def reaches(self, least: "Lead") -> bool:
        """Whether it is that large in both ways."""
        return self.share >= least.share and self.errors >= least.errors


_SMEARED = Lead(0.13, 4.0), Lead(0.2, 3.0)  # either will do
# A tape that moves colour also smears it. Outlines and fences can make sharp colour fit better a little out of place.
_ONLY_MOVED = Lead(0.42, 3.0)
_DAMAGED_UNDER_LEAK = Lead(0.5, 3.0)
_STEEPER = Lead(0.026, 3.0)
_CHANGED = Lead(0.25, 3.0), Lead(0.55, 2.0)


def found(fit: Fit) -> Smear | None:
    """The smear, if the colour is plainly not sound."""
    smear, lead = best(fit), lead_over_sound(fit)
    enough = _SMEARED if smear.width > SOUND_WIDTH else (_ONLY_MOVED,)
    return smear if any(map(lead.reaches, enough)) else None


def is_blunt(fit: Fit) -> bool:
    """Whether chroma is plainly soft along the rows, whatever the regression makes of it."""
    return _has_colour(fit) and is_soft_along_rows(fit.band_powers / np.float32(max(len(fit.tiles), 1)))


def found_under_leak(leaky: Fit) -> Smear | None:
    """The smear of a leaky fit. A narrow one would only be more of the leak.

    A small lead means that much of the colour is sharp after all, and undoing the smear would draw fringes around it.
    """
    smear = best(leaky) if lead_over_sound(leaky).reaches(_DAMAGED_UNDER_LEAK) else None
    return smear if smear and smear.width > SOUND_WIDTH else None


def vouched(fit: Fit) -> Smear | None:
    """The smear however weak its lead, if there is any colour to measure."""
    return best(fit) if _has_colour(fit) else None


def local(fit: Fit, usual: Smear | None, *, forced: bool) -> Smear | None:
    """The smear of a few pictures. They keep their file's `usual` one if they can, so that the colour holds still."""
    if usual and usual.width >= WIDE and is_blunt(fit):
        return usual
    if usual and not any(map(lead_over(usual, fit).reaches, _CHANGED)):
        return usual
    return found(fit) or (usual if is_blunt(fit) else vouched(fit) if forced and usual else None)


def best(fit: Fit) -> Smear:
    """The smear that fits best."""
    i, j, k = place_of_best(fit.scores)
    width = max(_peak(WIDTHS, fit.scores[i, :, k]) ** 2 - NATURAL**2, 0) ** 0.5
    figures = width, _peak(DELAYS, fit.scores[i, j]), _peak(DROPS, fit.scores[:, j, k])
    return Smear(*(round(figure, 1) + 0.0 for figure in figures))


def shaped(smear: Smear, scores: Floats) -> Smear:
    """With a steeper cut-off, if the tiles' `scores` for the STEEPNESSES plainly prefer one.

    Taken for a Gaussian, it would have frequencies raised that it never weakened.
    """
    steepest = int(scores.sum(axis=0).argmax())
    if not _lead_of(scores[:, steepest], scores[:, 0]).reaches(_STEEPER):
        return smear
    smear = smear.with_steepness(STEEPNESSES[steepest])
    return smear._replace(width=round(smear.width, 1))


def lead_over_sound(fit: Fit) -> Lead:
    """Lenses, codecs and enlargement also leave colour soft, but alike in both directions, and in its place."""
    return _lead(fit, is_sound(max(_peak(WIDTHS, fit.heights), SOUND_WIDTH)))


def lead_over(smear: Smear, fit: Fit) -> Lead:
    """The rivals are the points of the grid around this smear."""
    nearest = abs(WIDTHS - np.hypot(smear.with_steepness(2).width, NATURAL)).argmin()
    widths = abs(np.arange(len(WIDTHS)) - nearest) <= 1
    return _lead(
        fit, (abs(DROPS - smear.drop) <= 1)[:, None, None] & widths[:, None] & (abs(DELAYS - smear.delay) <= 1)
    )


def _lead(fit: Fit, rivals: Mask) -> Lead:
    top = fit.scores.argmax()
    rival = np.where(rivals, fit.scores, -1).argmax()
    if top == rival or not _has_colour(fit):
        return Lead(0, 0)
    return _lead_of(*np.concatenate([tiles.reshape(len(tiles), -1)[:, [top, rival]] for tiles in fit.tiles]).T)


def _lead_of(scores: Floats, rivals: Floats) -> Lead:
    gains = scores - rivals
    return Lead(*(float(gains.sum() / (whole + 1e-9)) for whole in (scores.sum(), np.linalg.norm(gains))))


def _has_colour(fit: Fit) -> bool:
    return bool(fit.scores.max() > _FAINTEST * sum(map(len, fit.tiles)))


def _peak(grid: NDArray[Any], scores: NDArray[Any]) -> float:
    """The top of the parabola through the highest score and its neighbours."""
    at = int(scores.argmax())
    if not 0 < at < len(grid) - 1:
        return float(grid[at])
    curve, slope, _ = np.polyfit(grid[at - 1 : at + 2], scores[at - 1 : at + 2], 2)
    return float(-slope / (2 * curve))
