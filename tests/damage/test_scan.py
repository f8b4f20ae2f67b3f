import numpy as np
import pytest
from drawn import pan, pull_down, store_frames, weave

from vidrestore.damage.scan.detection import scan_frames
from vidrestore.frames import Layout

ORDERS = ["tff", "bff"]


def scan_noisy_frames(frames, sigma=2.0, **options):
    return list(scan_frames((luma for (luma,) in store_frames(frames, sigma)), Layout(), **options))


def find_patterns(frames, sigma=2.0, **options):
    return [scan.cadence.kind for scan in scan_noisy_frames(frames, sigma, **options)]


def find_cut_times(frames, sigma=2.0, **options):
    return list(np.flatnonzero([scan.cuts for scan in scan_noisy_frames(frames, sigma, **options)]))


def add_jitter(frames):
    random, columns = np.random.default_rng(0), np.arange(frames.shape[-1])
    return np.array([[np.interp(columns + random.normal(0, 1.5), columns, row) for row in frame] for frame in frames])


def add_streaks(frames):
    random, frames = np.random.default_rng(0), frames.copy()
    for frame in frames:
        for row, left in random.integers(frames.shape[1:], size=(25, 2)):
            frame[row : row + 4 : 2, left : left + 70] = 245
    return frames


@pytest.mark.parametrize("flagged", ["tff", "bff", "progressive", None])
@pytest.mark.parametrize("sigma", [0, 30])
def test_the_pictures_overrule_the_flag(flagged, sigma):
    moments = pan(1, 20)
    assert set(find_patterns(weave(moments, 0), sigma, flagged=flagged)) == {"tff"}
    assert set(find_patterns(weave(moments, 1), sigma, flagged=flagged)) == {"bff"}
    assert set(find_patterns(moments[::2], sigma, flagged=flagged)) == {"progressive"}


@pytest.mark.parametrize("flagged", ["tff", "bff", "progressive"])
@pytest.mark.parametrize("sigma", [0, 3, 30])
def test_where_nothing_moves_the_flag_stands(flagged, sigma):
    frames = pan(1, 30, speed=(0, 0))
    assert set(find_patterns(frames, sigma, flagged=flagged)) == {flagged}
    assert find_cut_times(frames, sigma, flagged=flagged) == []


def test_a_forced_order_is_not_questioned():
    assert set(find_patterns(weave(pan(1, 12)), forced="bff")) == {"bff"}


def test_each_shot_has_its_own_scan():
    shots = [weave(pan(1, 16)), weave(pan(2, 16), 1), pan(3, 8), weave(pull_down(pan(4, 8)))]
    expected = ["tff"] * 8 + ["bff"] * 8 + ["progressive"] * 8 + ["3:2"] * 10
    assert find_patterns(np.concatenate(shots), flagged="tff") == expected


def test_the_order_may_change_without_a_cut():
    moments = pan(1, 48)
    found = find_patterns(np.concatenate([weave(moments[:24], 0), weave(moments[24:], 1)]), flagged="tff")
    assert found[:11] == ["tff"] * 11 and found[13:] == ["bff"] * 11 and set(found) == set(ORDERS)


def test_a_blended_standards_conversion_is_video():
    source = pan(1, 22, speed=(0.5, 2.5))
    times = np.arange(48) * 25 / 60
    share = (times % 1)[:, None, None]
    blended = (1 - share) * source[times.astype(int)] + share * source[times.astype(int) + 1]
    assert set(find_patterns(weave(blended))) == {"tff"}


def test_fields_that_are_close_in_time_but_not_the_same_are_not_matched():
    times = np.repeat(4 * np.arange(12), 2) + np.tile([0, 3], 12)
    assert set(find_patterns(weave(pan(1, 48, speed=(0.1, 0.6))[times]), flagged="tff")) == {"tff"}


@pytest.mark.parametrize("speed", [(0, 0), (0, 1.5)])
@pytest.mark.parametrize("first", [0, 1])
def test_a_brighter_and_misplaced_field_changes_nothing(speed, first):
    frames = weave(pan(1, 24, speed=speed), first)
    frames[:, 1:-2:2] = frames[:, 3::2] + 5
    assert set(find_patterns(frames, flagged=ORDERS[first])) == {ORDERS[first]}
    assert find_cut_times(frames) == []


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("time", [1, 12, 13, 23])
@pytest.mark.parametrize("how", ["forced", "flagged"])
def test_a_cut_is_found_at_its_field(first, time, how):
    frames = weave(np.concatenate([pan(1, time), pan(2, 24 - time)]), first)
    assert find_cut_times(frames, 10, **{how: ORDERS[first]}) == [time]


@pytest.mark.parametrize("length", [1, 2, 3])
def test_a_flash_is_a_shot_of_its_own(length):
    moments = pan(1, 28)
    moments[13 : 13 + length] += 70
    assert find_cut_times(weave(moments), flagged="tff") == [13, 13 + length]


@pytest.mark.parametrize("first", [0, 1])
def test_an_edit_inside_a_progressive_frame_splits_it(first):
    fields = np.concatenate([pan(1, 7).repeat(2, axis=0)[:13], pan(2, 8).repeat(2, axis=0)[1:]])
    split = scan_noisy_frames(weave(fields, first))[6]
    assert (split.first, split.cuts) == (first, (False, True))


def test_fast_motion_and_fades_are_not_cuts():
    assert find_cut_times(weave(pan(1, 24, speed=(2, 12)))) == []
    assert find_cut_times(weave(pan(1, 24) * np.linspace(1, 0.1, 24)[:, None, None])) == []


@pytest.mark.parametrize("damage", [add_jitter, add_streaks])
def test_what_a_tape_does_to_lines_hides_neither_the_scan_nor_a_cut(damage):
    moments = np.concatenate([pan(1, 20, (192, 256)), pan(2, 20, (192, 256))])
    assert set(find_patterns(damage(moments[::2]), flagged="tff")) == {"progressive"}
    assert set(find_patterns(damage(weave(moments, 1)), flagged="progressive")) == {"bff"}
    assert set(find_patterns(damage(weave(pull_down(moments[:20:2]))), flagged="tff")) == {"3:2"}
    assert find_cut_times(damage(weave(moments)), flagged="tff") == [20]


def test_a_band_of_dropouts_is_no_cut():
    moments = pan(1, 24)
    moments[13, 40:54] = 250
    assert find_cut_times(weave(moments), flagged="tff") == []
