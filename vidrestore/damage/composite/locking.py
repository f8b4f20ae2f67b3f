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

from vidrestore.damage.composite.subcarrier import U_GAIN, V_GAIN, Band, Complexes, Lock, Standard, band_for
from vidrestore.frames import Layout, Planes

NARROWEST, WIDEST, FEWEST_LINES = 64, 768, 32
"""Smaller fields give too few votes, and wider ones were not sampled at 13.5 MHz."""
_GLANCED_LINES, _GLANCE_ODDS = 16, 5.5
_FIRST_LINES, _FIRST_ODDS, _PLAIN_ODDS = 64, 1.5, 40.0
_LEAST_ODDS = 5.0
_REACH_MHZ = 2.2
_DELAYS = np.arange(-6, 6.1, 0.25)
_FAINT = 1e-4  # the product of amplitudes that rounding to 8 bits leaves in a bin


def find_lock(field: Planes, layout: Layout, standards: tuple[Standard, ...], glance: bool = False) -> Lock | None:
    """The likeliest subcarrier of a field's stored rows, unless it has no odds. A `glance` may miss a faint one."""
    locks = []
    for standard in standards:
        lock = _vote(field, layout, standard, _GLANCED_LINES if glance else _FIRST_LINES)
        if lock.odds > (_GLANCE_ODDS if glance else _FIRST_ODDS):
            locks.append(lock if lock.odds > _PLAIN_ODDS else _vote(field, layout, standard, len(field[0])))
    return max((lock for lock in locks if lock.odds > _LEAST_ODDS), key=lambda lock: lock.odds, default=None)


def _vote(field: Planes, layout: Layout, standard: Standard, count: int) -> Lock:
    band, lines = band_for(standard, field[0].shape[1]), _spread(len(field[0]), count)
    near, shifts = _search(band)
    votes = []
    for lock, products in _products(field, layout, standard, lines, near):
        by_line = (products / (abs(products) + np.float32(_FAINT))) @ shifts
        totals = by_line.sum(axis=0)
        best = int(np.argmax(abs(totals) * (1 - 0.02 * abs(_DELAYS))))
        odds = abs(totals[best]) ** 2 / (np.sum(abs(by_line[:, best]) ** 2) + 1)
        votes.append(Lock(standard, float(np.angle(totals[best])), lock.switch, _DELAYS[best], float(odds)))
    return max(votes, key=lambda vote: vote.odds)


def _products(
    field: Planes, layout: Layout, standard: Standard, lines: NDArray[Any], near: slice
) -> Iterator[tuple[Lock, Complexes]]:
    """The cross spectrum of each line's luma and colour, for each sign that V may start with."""
    band, (down, across) = band_for(standard, field[0].shape[1]), layout.chroma_step
    luma = band.of_luma(layout.to_levels(field[0][lines]))[:, near] * Lock(standard).line_phases(lines).conj()
    chroma = np.concatenate([plane[np.minimum(lines // down, len(plane) - 1)] for plane in field[1:]])
    spectra = band.of_colour(band.padded(layout.to_levels(chroma) - 128, across), across)[:, near].conj()
    with_u, with_v = luma * spectra[: len(lines)] * np.complex64(1j * U_GAIN), luma * spectra[len(lines) :]
    for switch in standard.switches:
        lock = Lock(standard, switch=switch)
        yield lock, with_u + with_v * (V_GAIN * lock.v_signs(lines))


@cache
def _spread(height: int, count: int) -> NDArray[np.int64]:
    """Lines from all over a field, at uneven steps, so that no pattern in the picture keeps in step with them."""
    if count >= height:
        return np.arange(height)
    shares = (np.arange(count) + np.arange(count) ** 2 * 0.618 % 1) / count
    return np.unique((shares * height).astype(np.int64))


@cache
def _search(band: Band) -> tuple[slice, Complexes]:
    """The bins that vote, and the matrix that sums them for each delay of chroma."""
    near = slice(*np.searchsorted(band.offsets, [-_REACH_MHZ, _REACH_MHZ]))
    return near, np.ascontiguousarray(band.delayed(_DELAYS)[:, near].T)
