"""A tape that holds several recordings: tell their blurs apart in the samples, and give each picture its own."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from vidrestore.config.kernels import as_taps
from vidrestore.damage.blur.assigning import assign_deck
from vidrestore.damage.blur.blind import blur_network, checks, deck, patches
from vidrestore.damage.blur.blind.edge_profiles import pool_profiles
from vidrestore.damage.blur.blind.patches import Patches
from vidrestore.frames import Layout, Picture
from vidrestore.operators.deck import read_deck, write_deck
from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_CHECK_INTERVAL = 8  # field times between the pictures that are classified
_DISTINCT_BANDWIDTH_RATIO = 1.25  # the ratio of two decks' bandwidths that the scenes alone do not explain
_MIN_CONFIDENCE = 0.9  # a group is picked for looking like a deck, so it must be surer than a whole tape
_BANDWIDTH_SCATTER = 0.08  # of the log bandwidth, from scene to scene

Recording = Mapping[str, Any]
"""As JSON's types: `description`, `samples`, `confidence`; and `bandwidth`, `taps` and `deck`, or None if sharp."""


def find_recordings(runs: Sequence[Sequence[Picture]], layout: Layout) -> list[Recording]:
    """Group the samples by their deck's bandwidth, and return the recordings, the commonest first.

    The list is empty if they may all be one recording.
    """
    pictures = [luma for run in runs if run and (luma := _extract_usable_luma(run[0], layout))]
    profiles = [deck.extract_profiles(picture) for picture in pictures]
    readings = [deck.classify_blur(profile) for profile in profiles]
    sharp = sum(int(prediction.chances[blur_network.SHARP] >= deck.MIN_PROBABILITY) for prediction in readings)
    taped = [
        n for n, prediction in enumerate(readings) if prediction.chances[blur_network.ROWS] >= deck.MIN_PROBABILITY
    ]
    taped.sort(key=lambda n: deck.measure_bandwidth(readings[n].response))
    widths = np.array([deck.measure_bandwidth(readings[n].response) for n in taped])
    found: list[Recording] = []
    for group in (
        np.split(taped, np.flatnonzero(widths[1:] > _DISTINCT_BANDWIDTH_RATIO * widths[:-1]) + 1) if taped else []
    ):
        cuts = pool_profiles([profiles[n] for n in group])
        prediction = deck.classify_blur(cuts)
        inverse, share = checks.back_off_ringing(cuts, prediction.inverse)
        response = prediction.response
        halo = max(deck.measure_halos(response))
        if checks.has_outlines_for_halos(cuts, halo):
            sharp += len(group)
        # Without halos, it may be one shot's pan.
        elif share and halo >= deck.VISIBLE_HALO and prediction.chance_of_gain >= _MIN_CONFIDENCE:
            taps = as_taps(deck.build_kernel(response, [pictures[n] for n in group]))
            facts = _make_recording(
                deck.describe_response(response),
                deck.measure_bandwidth(response),
                taps,
                len(group),
                prediction.chance_of_gain,
            )
            found.append({**facts, "deck": write_deck(inverse)})
    if sharp:
        found.append(_make_recording("no blur", None, None, sharp, deck.MIN_PROBABILITY))
    return sorted(found, key=lambda recording: -recording["samples"]) if len(found) > 1 else []


def assign_decks(pictures: Iterable[Picture], problem: Problem, reach: int, workers: Workers) -> Iterator[Picture]:
    """Give each picture the deck of the recording that best fits the pictures within `reach` of it in its shot."""
    decks = [read_deck(each["deck"]) if each["deck"] else None for each in problem.recordings]
    scored = workers.map(lambda picture: (picture, _measure_mismatches(picture, problem)), pictures)
    for before, own, after in attach_neighbours(scored, reach):
        picture = own[0]
        start = max((n for n, (other, _) in enumerate([*before, own]) if other.cut), default=0)
        shot = [*before[start:], own, *takewhile(lambda item: not item[0].cut, after)]
        yield assign_deck(picture, decks[int(np.argmin(sum(mismatches for _, mismatches in shot)))], problem)


def _make_recording(description: str, bandwidth: float | None, taps: Any, samples: int, chance: float) -> Recording:
    return {
        "description": description,
        "bandwidth": bandwidth,
        "taps": taps,
        "deck": None,
        "samples": samples,
        "confidence": round(chance, 3),
    }


def _measure_mismatches(picture: Picture, problem: Problem) -> np.ndarray:
    """Return a picture's negative log-likelihood under each recording.

    Only those on a fixed grid of times, or after a cut, have a say.
    """
    due = picture.cut or any(time % _CHECK_INTERVAL == 0 for time in picture.fields)
    if not due or (luma := _extract_usable_luma(picture, problem.layout)) is None:
        return np.zeros(len(problem.recordings))
    prediction = deck.classify_blur(deck.extract_profiles(luma))
    sharp, width = (
        float(np.clip(prediction.chances[blur_network.SHARP], 0.01, 0.99)),
        deck.measure_bandwidth(prediction.response),
    )
    gaps = [
        each["bandwidth"] and abs(np.log(width / each["bandwidth"])) / _BANDWIDTH_SCATTER for each in problem.recordings
    ]
    nearest = min(gap for gap in gaps if gap is not None)
    return np.array([-np.log(sharp) if gap is None else gap - nearest - np.log(1 - sharp) for gap in gaps])


def _extract_usable_luma(picture: Picture, layout: Layout) -> Patches | None:
    luma = patches.extract_luma(picture, layout, picture.parity is not None)
    return None if patches.explain_unusable(luma) else luma
