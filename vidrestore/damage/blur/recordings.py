"""A tape that holds several recordings: tell their blurs apart in the samples, and give each picture its own."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from vidrestore.config.kernels import as_taps
from vidrestore.damage.blur.assigning import assign_deck
from vidrestore.damage.blur.blind import checks, deck, patches, reading
from vidrestore.damage.blur.blind.crossings import pool
from vidrestore.damage.blur.blind.patches import Patches
from vidrestore.frames import Layout, Picture
from vidrestore.operators.deck import read_deck, write_deck
from vidrestore.parallel.neighbours import with_neighbours
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_INTERVAL = 8  # field times between looks
_APART = 1.25  # the ratio of two decks' bandwidths that the scenes alone do not explain
_SCATTER = 0.08  # of the log bandwidth, from scene to scene

Recording = Mapping[str, Any]
"""As JSON's types: `description`, `samples`, `confidence`; and `bandwidth`, `taps` and `deck`, or None if sharp."""


def tell_apart(runs: Sequence[Sequence[Picture]], layout: Layout) -> list[Recording]:
    """The recordings that these samples plainly come from, the commonest first; or none, if they may be one."""
    pictures = [luma for run in runs if run and (luma := _luma(run[0], layout))]
    looks = [deck.look(picture) for picture in pictures]
    readings = [deck.read(look) for look in looks]
    sharp = sum(int(seen.chances[reading.SHARP] >= deck.SURE) for seen in readings)
    taped = [n for n, seen in enumerate(readings) if seen.chances[reading.ROWS] >= deck.SURE]
    taped.sort(key=lambda n: deck.bandwidth(readings[n].response))
    widths = np.array([deck.bandwidth(readings[n].response) for n in taped])
    found: list[Recording] = []
    for group in np.split(taped, np.flatnonzero(widths[1:] > _APART * widths[:-1]) + 1) if taped else []:
        cuts = pool([looks[n] for n in group])
        seen = deck.read(cuts)
        inverse, share = checks.back_off_ringing(cuts, seen.inverse)
        response = seen.response
        if share and max(deck.halos(response)) >= deck.VISIBLE_HALO:  # without halos, it may be one shot's pan
            taps = as_taps(deck.kernel(response, [pictures[n] for n in group]))
            facts = _recording(deck.in_words(response), deck.bandwidth(response), taps, len(group), seen.chance_of_gain)
            found.append({**facts, "deck": write_deck(inverse)})
    found += [_recording("no blur", None, None, sharp, deck.SURE)] * bool(sharp)
    return sorted(found, key=lambda recording: -recording["samples"]) if len(found) > 1 else []


def assign_decks(pictures: Iterable[Picture], problem: Problem, reach: int, workers: Workers) -> Iterator[Picture]:
    """Give each picture the deck of the recording that the looks near it, in its shot, are most like."""
    decks = [read_deck(each["deck"]) if each["deck"] else None for each in problem.recordings]
    looked = workers.map(lambda picture: (picture, _doubts(picture, problem)), pictures)
    for before, own, after in with_neighbours(looked, reach):
        picture = own[0]
        start = max((n for n, (other, _) in enumerate([*before, own]) if other.cut), default=0)
        shot = [*before[start:], own, *takewhile(lambda item: not item[0].cut, after)]
        yield assign_deck(picture, decks[int(np.argmin(sum(doubts for _, doubts in shot)))], problem)


def _recording(description: str, bandwidth: float | None, taps: Any, samples: int, chance: float) -> Recording:
    return {
        "description": description,
        "bandwidth": bandwidth,
        "taps": taps,
        "deck": None,
        "samples": samples,
        "confidence": round(chance, 3),
    }


def _doubts(picture: Picture, problem: Problem) -> np.ndarray:
    """How unlike each recording a picture is. Only those on a fixed grid of times, or after a cut, have a say."""
    due = picture.cut or any(time % _INTERVAL == 0 for time in picture.fields)
    if not due or (luma := _luma(picture, problem.layout)) is None:
        return np.zeros(len(problem.recordings))
    seen = deck.read(deck.look(luma))
    sharp, width = float(np.clip(seen.chances[reading.SHARP], 0.01, 0.99)), deck.bandwidth(seen.response)
    gaps = [each["bandwidth"] and abs(np.log(width / each["bandwidth"])) / _SCATTER for each in problem.recordings]
    nearest = min(gap for gap in gaps if gap is not None)
    return np.array([-np.log(sharp) if gap is None else gap - nearest - np.log(1 - sharp) for gap in gaps])


def _luma(picture: Picture, layout: Layout) -> Patches | None:
    luma = patches.whole(picture, layout, picture.parity is not None)
    return None if patches.objection(luma) else luma
