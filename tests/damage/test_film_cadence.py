"""Film that was repeated or blended to fill another rate: its frames are found, restored, and given at their speed."""

import json
from fractions import Fraction
from functools import cache
from itertools import count
from pathlib import Path

import cv2
import numpy as np
import pytest
from clips import write_clip
from drawn import draw_still, pan, pull_down, store_frames, weave
from media import ffmpeg, find_beeps, read_frame_times, read_raw_frames

from vidrestore.cadences import FilmCadence, FilmClock
from vidrestore.damage import scan
from vidrestore.damage.scan.fields import copy_fields
from vidrestore.damage.scan.film.fitting import fit_cadence, has_flashes
from vidrestore.damage.scan.film.unblending import Slot, build_frame
from vidrestore.damage.scan.pictures import count_margin, split_into_pictures
from vidrestore.frames import Layout, wrap_frame
from vidrestore.problem import Problem
from vidrestore.tape import RECORD, TapeIndex, index_frames

GREY = Layout()
SHAPE = (64, 96)
FAST = ("--preset", "fast", "--kernel", "none", "--threads", 1)
HOME_FILM = FilmCadence(18, 18 / 50, "repeat", "tff")


@cache
def shoot_film(seed=1):
    return pan(seed, 130, SHAPE, speed=(0.7, 3.1))


def transfer(film, step, slots, fade=False):
    """Return the picture of each slot, where `step` film frames pass in one."""
    frames, shares = np.divmod(np.arange(slots) * step + 0.13, 1)
    frames, shares = frames.astype(int), fade * np.float32(shares)[:, None, None]
    return film[frames] * (1 - shares) + film[frames + 1] * shares


def store(pictures, order, sigma=2.0):
    return store_frames(pictures if order == "progressive" else weave(pictures, int(order == "bff")), sigma)


def fit(frames, order, rate=25):
    return fit_cadence([[copy_fields(frame[0], GREY) for frame in frames]], rate, order)


def split(frames, cadence, first=0, **more):
    problem = Problem(scan="auto", flagged=cadence.order, cadence=cadence, **more)
    return list(split_into_pictures(map(wrap_frame, frames, count(first)), problem))


def measure_error(picture, truth):
    return float(np.sqrt(np.mean(np.square(picture - np.float32(truth)))))


@pytest.mark.parametrize(
    ("rate", "order", "method"),
    [(18, "progressive", "repeat"), (16, "bff", "repeat"), (50 / 3, "tff", "repeat"), (24, "tff", "fade")],
)
def test_the_rate_and_the_method_are_found_under_noise(rate, order, method):
    fields = 1 if order == "progressive" else 2
    found = fit(store(transfer(shoot_film(), rate / 25 / fields, 24 * fields, method == "fade"), order), order)
    assert (found.rate, found.method) == (pytest.approx(rate, abs=0.001), method)


def test_dirt_alone_shows_the_cadence_of_a_still_scene():
    film = np.repeat(draw_still(1, SHAPE)[None], 20, axis=0)
    for number, frame in enumerate(film):
        frame[5 + number * 17 % 50 :, 5 + number * 29 % 80 :][:5, :5] = 0
    assert fit(store(transfer(film, 18 / 25, 24), "progressive"), "progressive").rate == 18


def test_video_stills_pulldown_and_cartoons_have_no_cadence():
    film, holds = shoot_film(), np.random.default_rng(0).choice([1, 2, 3], 24)
    for pictures in (film[:48], film[[0] * 48], pull_down(film[:20]), film[np.arange(48) // 4]):
        assert fit(store(pictures, "tff"), "tff") is None
    for pictures in (film[:24], film[np.arange(24) // 2], film[np.arange(24) // 3], film[:24].repeat(holds, 0)):
        assert fit(store(pictures, "progressive"), "progressive") is None


def test_each_film_frame_is_one_picture_with_less_noise_and_an_edit_is_followed():
    first, second = transfer(shoot_film(1), 18 / 50, 41), transfer(shoot_film(2), 18 / 50, 41)[2:]
    fields = np.concatenate([first, second])
    pictures = split(store(fields, "tff", 4), HOME_FILM)
    starts = [time for time in range(80) if time == 0 or not np.array_equal(fields[time], fields[time - 1])]
    assert [picture.fields.start for picture in pictures] == starts
    assert [picture.fields.start for picture in pictures if picture.cut] == [41]
    errors = [measure_error(p.planes[0], fields[p.fields.start]) for p in pictures if len(p.fields) == 3]
    assert max(errors) < 3.7


def test_video_after_film_and_a_ticker_over_it_keep_every_field():
    fields = np.concatenate([transfer(shoot_film(1), 18 / 50, 36), shoot_film(2)[:36]])
    pictures = split(store(fields, "tff"), HOME_FILM)
    assert [len(picture.fields) for picture in pictures if picture.fields.start >= 36] == [1] * 36
    assert all(len(picture.fields) > 1 for picture in pictures if picture.fields.start < 25)
    fields[:36, 40:] = shoot_film(2)[:72:2, 40:]
    assert {len(picture.fields) for picture in split(store(fields[:36], "tff"), HOME_FILM)} == {1}


def test_pictures_do_not_depend_on_where_the_stream_began():
    cadence, clock = FilmCadence(24, 24 / 50, "fade", "tff"), FilmClock(24, 25)
    frames = store(transfer(shoot_film(), cadence.step, 160, fade=True), "tff")
    safe = 2 * (7 + count_margin(Problem(scan="auto", cadence=cadence)))
    whole, late = (
        [
            (p.fields, p.cut, p.planes[0].tobytes())
            for p in split(frames[n:], cadence, n, clock=clock)
            if p.fields[0] >= safe
        ]
        for n in (0, 7)
    )
    assert len(whole) > 8 and whole == late


@pytest.mark.parametrize("layout", [Layout(), Layout(16, (2, 2))])
@pytest.mark.parametrize("fields", [False, True])
def test_unblending_gives_back_the_frame_that_no_slot_shows_alone(layout, fields):
    rng = np.random.default_rng(0)
    film = [rng.uniform(60, 200, (7, *shape)) for shape in [(9, 7), (5, 4), (5, 4)]]
    slots = []
    for number, position in enumerate(np.arange(0.1, 5.9, 0.2)):
        frame, share = int(position), position % 1
        planes = tuple(layout.to_stored(np.float32(p[frame] * (1 - share) + p[frame + 1] * share)) for p in film)
        slots.append(Slot(planes, number % 2 if fields else None, position - 3))
    for found, truth in zip(build_frame(slots, 0, layout, from_copies=False), film, strict=True):
        assert measure_error(layout.to_levels(found), truth[3]) < 2


def test_a_dropout_on_one_copy_is_kept_whole_or_left_out():
    clean = np.full((20, 30), 100, np.uint8)
    streaked = clean.copy()
    streaked[8, 5:20] = 240
    for copies in ((clean, streaked), (streaked, clean)):
        (plane,) = build_frame([Slot((copy,), None, 0.0) for copy in copies], 0, GREY, from_copies=True)
        assert np.array_equal(plane, copies[0])


@pytest.mark.parametrize("rate", [16, 18, 17.4])
def test_the_clock_has_the_films_exact_rate_and_shows_each_frame_once(rate):
    cadence = FilmCadence(50 / 3 if rate == 16 else 18, (50 / 3 if rate == 16 else 18) / 25, "repeat", "progressive")
    frames = store(transfer(shoot_film(), rate / 25, 150), "progressive")
    film = scan.list_film_frames((frame[0] for frame in frames), GREY, cadence, 0)
    clock = scan.time_frames(film, scan.choose_clock(film, cadence, Fraction(25)))
    assert float(25 * clock.ratio) == pytest.approx(rate, abs=0 if rate % 1 == 0 else 0.1)
    shown = [int(time // 2 * rate / 25 + 0.13) for time in clock.times]
    assert shown[:-1] == list(range(shown[0], shown[0] + len(shown) - 1))


def test_a_reel_after_video_is_a_segment_of_its_own():
    frames = store(np.concatenate([shoot_film(1)[:24], transfer(shoot_film(2), 18 / 25, 48)]), "progressive")
    segments = TapeIndex(np.concatenate(list(index_frames(frames, GREY))), 25.0).find_segments(by_deck=False)
    assert [segment.frames.stop for segment in segments] == [24, 72]


def test_reels_part_where_their_speed_changes_and_not_where_they_pass_for_pulldown():
    records = np.zeros(600, RECORD)
    records["sharp"], records["cut"][::50] = np.nan, True
    records["cadence"], records["film"] = np.repeat([1, 5] * 6, 50), np.repeat([18, 0, 18, 18, 16, 16], 100)
    assert [segment.frames.stop for segment in TapeIndex(records, 25.0).find_segments()] == [400, 600]


def read_lumas(path):
    return np.array(
        [np.frombuffer(frame, np.uint8)[: SHAPE[0] * SHAPE[1]].reshape(SHAPE) for frame in read_raw_frames(path)]
    )


def test_restore_takes_the_dirt_off_repeated_film_and_keeps_its_timing(run):
    clean = pan(1, 20, SHAPE, speed=(0.3, 1.5)) / 2 + 100
    film = clean.copy()
    for frame, (row, column) in zip(film, np.random.default_rng(0).integers(8, (52, 84), (20, 2)), strict=True):
        cv2.circle(frame, (column, row), 2, (16,), -1)
    write_clip("in.mkv", weave(transfer(film, 18 / 50, 40)), 2, flag="tff")
    assert (
        "film of 18 frames a second, repeated to fill 50 fields" in run("restore", "in.mkv", "-o", "out.mkv", *FAST).err
    )
    found = json.loads(Path("out.mkv.json").read_text())["estimates"]["damage"]["scan"]["cadence"]
    assert found == {"rate": 18, "method": "repeat", "order": "tff"}
    restored = read_lumas("out.mkv")
    assert len(restored) == 40 and np.mean(restored.min(axis=(1, 2)) < 70) < 0.2
    assert np.median(list(map(measure_error, restored, transfer(clean, 18 / 50, 40)))) < 2
    assert (
        json.loads(run("inspect", "in.mkv", "--json", "--set", "cadence=false").out)["damage"]["scan"]["cadence"]
        is None
    )


def test_rate_film_gives_unblended_frames_in_sync_and_resumes_to_the_same_bits(run, stop_after):
    film = shoot_film()
    write_clip("mute.mkv", weave(transfer(film, 25 * 1.001 / 60, 60, fade=True)), 1, flag="tff", rate="30000/1001")
    ffmpeg("-i mute.mkv -f lavfi -i aevalsrc='gt(t,0.6)*cos(6283*t)':d=1 -c:v copy -c:a pcm_s16le in.mkv")
    flags = (*FAST, "--rate", "film")
    run("restore", "in.mkv", "-o", "whole.mkv", *flags)
    assert np.allclose(read_frame_times("whole.mkv"), np.arange(26) / 25, atol=0.001)
    assert find_beeps("whole.mkv") == pytest.approx(find_beeps("in.mkv"), abs=0.002)
    assert max(map(measure_error, read_lumas("whole.mkv")[1:-2], film[1:])) < 2.5
    stop_after(14)
    run("restore", "in.mkv", "-o", "resumed.mkv", *flags, "--set", "output.chunk_frames=10", status=130)
    assert "Resuming" in run("restore", "in.mkv", "-o", "resumed.mkv", *flags, "--set", "output.chunk_frames=10").err
    assert read_raw_frames("resumed.mkv") == read_raw_frames("whole.mkv")


@pytest.mark.parametrize("period", [3, 4, 5])
def test_a_strobe_is_told_from_blends(period):
    def copy_run(fields):
        return [[copy_fields(frame, GREY) for (frame,) in store_frames(weave(fields), 1)]]

    lit = 0.4 * shoot_film()[:40]
    lit[::period] *= 1.8
    assert has_flashes(copy_run(lit))
    assert not has_flashes(copy_run(transfer(shoot_film(), 25 / 60, 40, fade=True)))
