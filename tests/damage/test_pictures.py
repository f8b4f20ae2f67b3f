from dataclasses import replace

import numpy as np
import pytest
from drawn import pan, pull_down, store_frames, weave

from vidrestore.damage.scan.pictures import assemble_frames, count_margin
from vidrestore.finishing import finish_frame
from vidrestore.frames import Layout
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.stream import repair_frames

AUTO = Problem(scan="auto", flagged="tff")


def make_pictures(frames, problem, first=0):
    return repair_frames(frames, problem, Workers(1), first)


def reassemble_frames(frames, problem, first=0, wanted=None):
    pictures = make_pictures(frames, problem, first)
    wanted = range(len(frames)) if wanted is None else wanted
    return [frame for frame, _ in assemble_frames(((picture, picture.planes) for picture in pictures), problem, wanted)]


def draw_mixed_scans():
    shots = [pull_down(pan(1, 12), 2)[:27], pan(2, 21), pan(3, 12).repeat(2, axis=0)[1:], pan(4, 9).repeat(2, axis=0)]
    return store_frames(weave(np.concatenate([*shots, pull_down(pan(5, 13))])), 3)[:60]


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("phase", range(5))
def test_telecine_gives_back_each_film_frame_once(first, phase):
    film = np.array(store_frames(pan(1, 16, speed=(0.5, 2))))[:, 0]
    frames = store_frames(weave(pull_down(film, 2 * phase), first))[:15]
    problem = replace(AUTO, rate="film")
    output = reassemble_frames(frames, problem)
    assert len(output) == problem.count_output_frames(range(15)) == 12
    # The first and the last may be lone fields.
    numbers = [[np.array_equal(luma, frame) for frame in film].index(True) for (luma,) in output[1:-1]]
    assert set(np.diff(numbers)) == {1}


@pytest.mark.parametrize("first", [0, 1])
def test_film_that_straddles_stored_frames_is_matched(first):
    film = np.array(store_frames(pan(1, 11)))[:, 0]
    pictures = list(make_pictures(store_frames(weave(film.repeat(2, axis=0)[1:], first)), AUTO))
    assert [picture.parity for picture in pictures] == [first, *[None] * 9, 1 - first]
    np.testing.assert_array_equal([picture.planes[0] for picture in pictures[1:-1]], film[1:-1])


def test_progressive_frames_flagged_interlaced_are_repeated():
    frames = store_frames(pan(1, 8))
    np.testing.assert_array_equal(reassemble_frames(frames, replace(AUTO, rate="field")), np.repeat(frames, 2, axis=0))


@pytest.mark.parametrize(("scan", "first"), [("tff", 0), ("bff", 1)])
def test_woven_output_puts_every_plane_s_fields_back_on_their_rows(scan, first):
    problem = Problem(Layout(10, (2, 2)), scan=scan)
    frame = tuple(np.zeros(shape, np.uint16) for shape in [(10, 8), (5, 4), (5, 4)])
    pictures = make_pictures([frame] * 2, problem, 3)
    timed = ((picture, tuple(plane + picture.fields.start for plane in frame)) for picture in pictures)
    [(output, _)] = assemble_frames(timed, problem, range(4, 9))
    for plane in output:
        assert (plane[first::2] == 8).all() and (plane[1 - first :: 2] == 9).all()


@pytest.mark.parametrize("rate", ["field", "frame", "film", "woven"])
@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 7])
@pytest.mark.parametrize("shape", [(1, 1), (3, 5), (16, 16)])
def test_the_frames_promised_come_out(rate, count, shape):
    frames = store_frames(np.full((count, *shape), 100), 20)
    problem = replace(AUTO, rate=rate)
    assert len(reassemble_frames(frames, problem)) == problem.count_output_frames(range(count)) > 0


@pytest.mark.parametrize("scan", ["auto", "tff", "progressive"])
def test_pictures_do_not_depend_on_where_the_stream_began(scan):
    frames, problem = draw_mixed_scans(), replace(AUTO, scan=scan)

    def describe_pictures_of_frame(pictures, number):
        return [(p.fields, p.parity, p.cut) for p in pictures if {2 * number, 2 * number + 1} & set(p.fields)]

    whole = list(make_pictures(frames, problem))
    assert [time for picture in whole for time in picture.fields] == list(range(2 * len(frames)))
    for number in range(0, len(frames), 2):
        start = max(number - count_margin(problem), 0)
        part = make_pictures(frames[start : number + count_margin(problem) + 1], problem, start)
        assert describe_pictures_of_frame(part, number) == describe_pictures_of_frame(whole, number)


@pytest.mark.parametrize("scale", [1, 2])
def test_guard_rows_are_hidden_from_the_restoration_and_put_back(scale):
    problem = Problem(Layout(8, (2, 2)), scan="tff", rate="field", guard_rows=(3, 4), scale=scale)
    frame = tuple(np.full((size, size), 100, np.uint8) for size in (24, 12, 12))
    for plane, (top, bottom) in zip(frame, [(3, 4), (2, 2), (2, 2)], strict=True):
        plane[1::2] = 110
        plane[:top] = plane[-bottom:] = 255
    pictures = list(make_pictures([frame], problem))
    for plane in pictures[0].planes:
        assert (plane[0::2] == 100).all() and (plane[1::2] == 110).all()

    enlarged = [np.kron(plane, np.ones((scale, scale), np.uint8)) for plane in frame]
    black = tuple(np.zeros_like(plane) for plane in enlarged)
    for output, shown in assemble_frames(((picture, black) for picture in pictures), problem, range(1)):
        for plane, source in zip(finish_frame(output, shown, problem), enlarged, strict=True):
            np.testing.assert_array_equal(plane, np.where(source == 255, 255, 0))
