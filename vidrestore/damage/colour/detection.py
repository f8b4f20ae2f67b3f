"""Decide from the scores whether the colour is smeared, and by how much.

The best smear counts only if it leads the best harmless one clearly, and over many tiles.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.colour.measurement import HARMLESS_WIDTH, SmearFit, locate_best, mark_harmless_smears
from vidrestore.damage.colour.smear import NATURAL_SIGMA, STEEPNESSES, Smear
from vidrestore.damage.colour.softness import is_soft_along_rows
from vidrestore.damage.colour.tiles import DELAYS, DROPS, WIDTHS
from vidrestore.frames import Floats, Mask

WIDE_SMEAR = 8.0
"""The width, in pixels, from which a smear fills a tile, and is measured on pictures of half the width."""
_MIN_TILE_SCORE = 0.008  # a tile's mean score where there is no colour to measure


class ScoreLead(NamedTuple):
    """How much better the best smear fits than a rival: as a `share` of its score, and in standard `errors`.

    The errors come from how the tiles differ, so a lead that rests on a few tiles counts for little.
    """

    share: float
    errors: float

    def reaches(self, least: "ScoreLead") -> bool:
        """Say whether the lead is at least that large in both measures."""
        return self.share >= least.share and self.errors >= least.errors


_SMEAR_LEADS = ScoreLead(0.13, 4.0), ScoreLead(0.2, 3.0)  # either will do
# A tape that moves colour also smears it. Outlines and fences can make sharp colour fit better a little out of place.
_SHIFT_ONLY_LEAD = ScoreLead(0.42, 3.0)
_LEAKY_SMEAR_LEAD = ScoreLead(0.5, 3.0)
_STEEPER_LEAD = ScoreLead(0.026, 3.0)
_CHANGE_LEADS = ScoreLead(0.25, 3.0), ScoreLead(0.55, 2.0)


def detect_smear(fit: SmearFit) -> Smear | None:
    """Return the best smear if it plainly beats the harmless ones, else None."""
    smear, lead = find_best_smear(fit), measure_lead_over_harmless(fit)
    enough = _SMEAR_LEADS if smear.width > HARMLESS_WIDTH else (_SHIFT_ONLY_LEAD,)
    return smear if any(map(lead.reaches, enough)) else None


def is_chroma_soft(fit: SmearFit) -> bool:
    """Say whether chroma is plainly soft along the rows, whatever the regression makes of it."""
    return _has_colour(fit) and is_soft_along_rows(fit.band_powers / np.float32(max(len(fit.tiles), 1)))


def detect_smear_under_leak(leaky: SmearFit) -> Smear | None:
    """Return the smear that a leaky fit shows, if any.

    A narrow one would only be more of the leak.

    A small lead means that much of the colour is sharp after all, and undoing the smear would draw fringes around
    it.
    """
    smear = find_best_smear(leaky) if measure_lead_over_harmless(leaky).reaches(_LEAKY_SMEAR_LEAD) else None
    return smear if smear and smear.width > HARMLESS_WIDTH else None


def guess_smear(fit: SmearFit) -> Smear | None:
    """Return the best smear however weak its lead, or None if there is no colour to measure."""
    return find_best_smear(fit) if _has_colour(fit) else None


def choose_local_smear(fit: SmearFit, usual: Smear | None, *, forced: bool) -> Smear | None:
    """Return the smear of a few pictures.

    They keep their file's `usual` one if they can, so that the colour holds still.
    """
    if usual and usual.width >= WIDE_SMEAR and is_chroma_soft(fit):
        return usual
    if usual and not any(map(measure_lead_over(usual, fit).reaches, _CHANGE_LEADS)):
        return usual
    if smear := detect_smear(fit):
        return smear
    if is_chroma_soft(fit):
        return usual
    return guess_smear(fit) if forced and usual else None


def find_best_smear(fit: SmearFit) -> Smear:
    """Return the smear that fits best, interpolated between the points of the grid."""
    i, j, k = locate_best(fit.scores)
    width = max(_interpolate_peak(WIDTHS, fit.scores[i, :, k]) ** 2 - NATURAL_SIGMA**2, 0) ** 0.5
    figures = width, _interpolate_peak(DELAYS, fit.scores[i, j]), _interpolate_peak(DROPS, fit.scores[:, j, k])
    return Smear(*(round(figure, 1) + 0.0 for figure in figures))


def choose_steepness(smear: Smear, scores: Floats) -> Smear:
    """Return the smear with a steeper cut-off, if the tiles' `scores` for the STEEPNESSES plainly prefer one.

    Taken for a Gaussian, it would have frequencies raised that it never weakened.
    """
    steepest = int(scores.sum(axis=0).argmax())
    if not _compare_scores(scores[:, steepest], scores[:, 0]).reaches(_STEEPER_LEAD):
        return smear
    smear = smear.with_steepness(STEEPNESSES[steepest])
    return smear._replace(width=round(smear.width, 1))


def measure_lead_over_harmless(fit: SmearFit) -> ScoreLead:
    """Return the best smear's lead over those that are no damage.

    Lenses, codecs and enlargement also leave colour soft, but alike in both directions, and in its place.
    """
    return _measure_lead(fit, mark_harmless_smears(max(_interpolate_peak(WIDTHS, fit.heights), HARMLESS_WIDTH)))


def measure_lead_over(smear: Smear, fit: SmearFit) -> ScoreLead:
    """Return the best smear's lead over the points of the grid around this one."""
    nearest = abs(WIDTHS - np.hypot(smear.with_steepness(2).width, NATURAL_SIGMA)).argmin()
    widths = abs(np.arange(len(WIDTHS)) - nearest) <= 1
    return _measure_lead(
        fit, (abs(DROPS - smear.drop) <= 1)[:, None, None] & widths[:, None] & (abs(DELAYS - smear.delay) <= 1)
    )


def _measure_lead(fit: SmearFit, rivals: Mask) -> ScoreLead:
    top = fit.scores.argmax()
    rival = np.where(rivals, fit.scores, -1).argmax()
    if top == rival or not _has_colour(fit):
        return ScoreLead(0, 0)
    return _compare_scores(*np.concatenate([tiles.reshape(len(tiles), -1)[:, [top, rival]] for tiles in fit.tiles]).T)


def _compare_scores(scores: Floats, rivals: Floats) -> ScoreLead:
    gains = scores - rivals
    return ScoreLead(*(float(gains.sum() / (whole + 1e-9)) for whole in (scores.sum(), np.linalg.norm(gains))))


def _has_colour(fit: SmearFit) -> bool:
    return bool(fit.scores.max() > _MIN_TILE_SCORE * sum(map(len, fit.tiles)))


def _interpolate_peak(grid: NDArray[Any], scores: NDArray[Any]) -> float:
    """Return the top of the parabola through the highest score and its neighbours."""
    at = int(scores.argmax())
    if not 0 < at < len(grid) - 1:
        return float(grid[at])
    curve, slope, _ = np.polyfit(grid[at - 1 : at + 2], scores[at - 1 : at + 2], 2)
    return float(-slope / (2 * curve))
