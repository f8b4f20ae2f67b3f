"""From tables of records to recordings, blanks and segments."""

from datetime import datetime

import numpy as np
import pytest

from vidrestore.tape import RECORD, TapeIndex
from vidrestore.tape.blanks import BLANKS
from vidrestore.tape.index import CADENCES

VHS, SVHS, SHARP, UNSURE = (0, 1, 0.2, 0.3), (0, 1, 0.33, 0.2), (1, 0, 0.5, 0), (0.5, 0.5, 0.3, 0.1)


def shot(frames, reading=(np.nan,) * 4, cadence=None, blank=None, cut=True, level=100):
    records = np.zeros(frames, RECORD)
    records["blank"], records["cadence"] = BLANKS.index(blank), CADENCES.index(cadence)
    records["level"] = 16 if blank == "black" else level
    records["cut"][0] = cut
    for name, value in zip(("sharp", "deck", "bandwidth", "halo"), reading, strict=True):
        records[name] = np.nan
        records[name][1:2] = value
    return records


def index(*shots, dates=None):
    return TapeIndex(np.concatenate(shots), 25.0, dates or {})


def ends(spans):
    return [span.frames.stop for span in spans]


def test_blanks_of_a_second_part_the_recordings_and_shorter_ones_only_the_segments():
    tape = index(shot(30, blank="blue"), shot(50), shot(10, blank="snow"), shot(50), shot(25, blank="snow"), shot(9))
    assert [(span.frames.stop, span.blank) for span in tape.spans] == [
        (30, "blue"),
        (140, None),
        (165, "snow"),
        (174, None),
    ]
    assert ends(tape.find_segments()) == [30, 80, 90, 140, 165, 174]


def test_snow_then_blue_with_a_glitch_between_is_one_blank():
    tape = index(shot(40), shot(8, blank="snow"), shot(2), shot(20, blank="blue"), shot(40))
    assert [(span.frames.stop, span.blank) for span in tape.spans] == [(40, None), (70, "blue"), (110, None)]


@pytest.mark.parametrize("black, expected", [(50, [110]), (1000, [155, 1030, 1060])])
def test_black_after_a_fade_is_a_pause_unless_it_goes_on(black, expected):
    fading = shot(30, level=np.linspace(100, 18, 30))
    assert ends(index(fading, shot(black, blank="black", cut=False), shot(30)).spans) == expected
    assert ends(index(shot(30), shot(black, blank="black"), shot(30)).spans) == [30, 30 + black, 60 + black]


def test_like_shots_are_joined_and_a_shot_in_doubt_joins_only_like_neighbours():
    wider = (0, 1, 0.23, 0.2)
    shots = [shot(20, reading) for reading in (VHS, UNSURE, wider, UNSURE, SHARP, SHARP, SVHS, VHS)]
    assert ends(index(*shots).find_segments()) == [60, 80, 120, 140, 160]
    assert ends(index(*shots).find_segments(by_deck=False)) == [160]


def test_video_inside_film_is_a_segment_even_with_no_cut():
    film, video = shot(200, cadence="3:2", cut=False), shot(12, cadence="tff", cut=False)
    assert ends(index(film, video, film).find_segments()) == [200, 212, 412]
    assert ends(index(film, video[:2], film).find_segments()) == [402]


def test_a_new_date_starts_a_recording_and_a_cut_of_the_index_keeps_it():
    dates = {0: datetime(1999, 12, 31, 23, 0), 60: datetime(2000, 1, 1, 9, 30)}
    tape = index(shot(100), dates=dates)
    assert [(span.frames, span.date) for span in tape.spans] == [(range(60), dates[0]), (range(60, 100), dates[60])]
    assert [span.date for span in tape.cut(range(60, 100)).spans] == [dates[60]]


@pytest.mark.parametrize("seed", range(20))
def test_spans_and_segments_cover_any_tape_once(seed):
    rng = np.random.default_rng(seed)
    choices = (VHS, SVHS, SHARP, UNSURE), CADENCES, (None, None, *BLANKS), (True, False)
    tape = index(
        *(
            shot(rng.integers(1, 60), *(c[rng.integers(len(c))] for c in choices), level=rng.integers(99))
            for _ in range(12)
        )
    )
    for spans in (tape.spans, tape.find_segments()):
        assert [frame for span in spans for frame in span.frames] == list(range(len(tape.records)))
    assert set(ends(tape.spans)) <= set(ends(tape.find_segments()))


def test_ten_hours_take_under_fifty_megabytes():
    assert RECORD.itemsize * 10 * 3600 * 30 < 50e6
