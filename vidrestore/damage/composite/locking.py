"""Find a field's subcarrier from its picture.

A decoder cuts luma and chroma from one signal, with filters that overlap. So luma near the subcarrier is a copy of
chroma, once that is put back on the carrier at the right phase. Each line votes for a phase. In a picture that never
was composite, or that was resized since, the votes point every way.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.composite.subcarrier import U_GAIN, V_GAIN, Band, Complexes, Lock, Standard, get_band
from vidrestore.frames import Layout, Planes

MIN_LINES = 32
MIN_WIDTH = 64
MAX_WIDTH = 768
"""Smaller fields give too few votes, and wider ones were not sampled at 13.5 MHz."""
_GLANCED_LINES = 16
_GLANCE_ODDS = 5.5
_FIRST_LINES = 64  # that vote before all do
_FIRST_ODDS = 1.5  # under which the rest need not
_PLAIN_ODDS = 40.0  # over which they need not either
_MIN_ODDS = 5.0
_REACH_MHZ = 2.2
_DELAYS = np.arange(-6, 6.1, 0.25)
_ROUNDING_FLOOR = 1e-4  # the product of amplitudes that rounding to 8 bits leaves in a bin
_DELAY_PENALTY = 0.02  # for each sample
_GOLDEN_SECTION = 0.618


def find_lock(field: Planes, layout: Layout, standards: tuple[Standard, ...], glance: bool = False) -> Lock | None:
    """Return the likeliest subcarrier of a field's stored rows, unless it has no odds.

    A `glance` may miss a faint one.
    """
    locks = []
    for standard in standards:
        lock = _vote_on_phase(field, layout, standard, _GLANCED_LINES if glance else _FIRST_LINES)
        if lock.odds > _PLAIN_ODDS:
            return lock
        if lock.odds > (_GLANCE_ODDS if glance else _FIRST_ODDS):
            locks.append(_vote_on_phase(field, layout, standard, len(field[0])))
    return max((lock for lock in locks if lock.odds > _MIN_ODDS), key=lambda lock: lock.odds, default=None)


def _vote_on_phase(field: Planes, layout: Layout, standard: Standard, count: int) -> Lock:
    band, lines = get_band(standard, field[0].shape[1]), _pick_lines(len(field[0]), count)
    near, shifts = _build_delay_search(band)
    votes = []
    for lock, products in _compute_cross_spectra(field, layout, standard, lines, near):
        by_line = (products / (abs(products) + np.float32(_ROUNDING_FLOOR))) @ shifts
        totals = by_line.sum(axis=0)
        best = int(np.argmax(abs(totals) * (1 - _DELAY_PENALTY * abs(_DELAYS))))
        odds = abs(totals[best]) ** 2 / (np.sum(abs(by_line[:, best]) ** 2) + 1)
        votes.append(Lock(standard, float(np.angle(totals[best])), lock.switch, _DELAYS[best], float(odds)))
    return max(votes, key=lambda vote: vote.odds)


def _compute_cross_spectra(
    field: Planes, layout: Layout, standard: Standard, lines: NDArray[Any], near: slice
) -> Iterator[tuple[Lock, Complexes]]:
    """Yield the cross spectrum of each line's luma and colour, for each sign that V may start with."""
    band, (down, across) = get_band(standard, field[0].shape[1]), layout.chroma_step
    luma = (
        band.transform_luma(layout.to_levels(field[0][lines]))[:, near]
        * Lock(standard).compute_line_phases(lines).conj()
    )
    chroma = np.concatenate([plane[np.minimum(lines // down, len(plane) - 1)] for plane in field[1:]])
    spectra = band.transform_colour(band.pad_rows(layout.to_levels(chroma) - 128, across), across)[:, near].conj()
    with_u, with_v = luma * spectra[: len(lines)] * np.complex64(1j * U_GAIN), luma * spectra[len(lines) :]
    for switch in standard.switches:
        lock = Lock(standard, switch=switch)
        yield lock, with_u + with_v * (V_GAIN * lock.compute_v_signs(lines))


@cache
def _pick_lines(height: int, count: int) -> NDArray[np.int64]:
    """Return lines from all over a field, at uneven steps, so that no pattern in the picture keeps step with them."""
    if count >= height:
        return np.arange(height)
    shares = (np.arange(count) + np.arange(count) ** 2 * _GOLDEN_SECTION % 1) / count
    return np.unique((shares * height).astype(np.int64))


@cache
def _build_delay_search(band: Band) -> tuple[slice, Complexes]:
    """Return the bins that vote, and the matrix that sums them for each delay of chroma."""
    near = slice(*np.searchsorted(band.offsets, [-_REACH_MHZ, _REACH_MHZ]))
    return near, np.ascontiguousarray(band.compute_delay_factors(_DELAYS)[:, near].T)
