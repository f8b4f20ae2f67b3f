import json
from dataclasses import replace

import numpy as np
import pytest
from clips import write_clip
from drawn import pan, pull_down, store_frames, weave
from media import ffmpeg

from vidrestore.config.repair import REPAIRS, Repairs
from vidrestore.config.schema import Config
from vidrestore.damage.scan.survey import survey_scan
from vidrestore.frames import Layout, Run
from vidrestore.plan import Footage, make_plan

BARS = np.broadcast_to(np.repeat([235, 210, 170, 145, 106, 81, 41, 60], 16), (10, 96, 128))
TAPE = (486, 240)


def survey_runs(*runs, flagged=None, sigma=2.0):
    return survey_scan([store_frames(run, sigma) for run in runs], Layout(), flagged)


def plan_runs(*runs, sigma):
    runs = [Run(0, store_frames(run, sigma)) for run in runs]
    footage = Footage("test", Layout(), (runs[0].frames[0][0].shape,), 25, 100, None, lambda *_: runs)
    return make_plan("restore", footage, Config(kernel="none"))


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda moments: weave(moments), ("tff", None, "tff")),
        (lambda moments: weave(moments, 1), ("bff", None, "bff")),
        (lambda moments: moments[:12], ("progressive", None, "progressive")),
        (lambda moments: weave(pull_down(moments[:10]), 1), ("telecine", "3:2", "bff")),
        (lambda moments: weave(moments[:12].repeat(2, axis=0)[1:]), ("telecine", "2:2", "tff")),
    ],
)
def test_the_scan_is_measured_past_colour_bars_and_black(make, expected):
    found = survey_runs(BARS, np.full_like(BARS, 16), make(pan(1, 24)), flagged="tff")
    assert (found.scan, found.pulldown, found.fallback) == expected


@pytest.mark.parametrize("sigma", [0, 20])
def test_a_still_picture_cannot_tell_and_leaves_the_flag(sigma):
    found = survey_runs(BARS, flagged="bff", sigma=sigma)
    assert (found.scan, found.fallback, found.shares) == ("unknown", "bff", {"unknown": 1.0})


def test_shots_of_different_scans_are_mixed():
    video = weave(pan(1, 24))
    assert survey_runs(video, weave(pan(2, 24), 1)).scan == "mixed"
    assert survey_runs(video, weave(pull_down(pan(2, 10)))).scan == "mixed"


def test_a_shot_that_is_film_only_in_part_is_video():
    moments = pan(1, 28)
    found = survey_runs(weave(np.concatenate([pull_down(moments[:12]), moments[12:]])))
    assert found.scan == "tff" and found.shares["3:2"] > 0.5


def test_a_single_frame_is_surveyed():
    assert survey_runs(pan(1, 1, (16, 16))).scan == "unknown"


def test_bars_black_frames_and_unequal_fields_do_not_mislead():
    picture = weave(pan(1, 24, speed=(0, 1)))
    picture[:, 1::2] += 4
    noisy = np.array(store_frames(picture, 6))[:, 0]
    boxed = np.pad(noisy, ((0, 0), (24, 20), (8, 0)), constant_values=16)
    found = plan_runs(np.full_like(boxed, 16), np.full_like(boxed, 16), boxed, sigma=0)
    assert (found.damage["scan"]["measured"], found.problem.bars) == ("tff", (24, 20, 8, 0))
    assert found.damage["noise"]["planes"][0]["sigma"] == pytest.approx(6, rel=0.2)


@pytest.mark.parametrize("tear", ["skew", "noise"])
def test_captions_and_head_switching_are_guard_rows(tear):
    rng = np.random.default_rng(0)
    frames = weave(pan(1, 8, TAPE))
    assert plan_runs(frames, sigma=3).problem.guard_rows == (0, 0)

    frames[:, :3] = 16
    frames[:, 1:3] += 110 * rng.integers(2, size=(4, 2, 30)).repeat(8, axis=-1)
    frames[:, -7:] = np.roll(frames[:, -7:], 14, axis=-1) if tear == "skew" else rng.uniform(0, 200, (4, 7, 240))
    found = plan_runs(frames, sigma=3)
    assert found.damage["scan"]["measured"] == "tff"
    # Rows that are only skewed can be put back, so the repair of tracking takes them over.
    set_aside, taken_over = (0, 7) if tear == "skew" else (7, None)
    assert (found.problem.guard_rows, found.damage["tracking"].get("torn_rows")) == ((3, set_aside), taken_over)


@pytest.mark.parametrize("encoder", ["mpeg2video -bf 2 -q:v 8", "libx264 -threads 1 -crf 24"])
def test_a_compressed_picture_that_hardly_moves_keeps_its_flag(run, encoder):
    moments = pan(1, 1, (192, 256)).repeat(24, axis=0)
    moments[:, 60:130, 90:160] = pan(2, 24, (70, 70), speed=(0.1, 0.15))
    tape = write_clip("news.mkv", weave(moments), 2.5, flag="tff", options=f"-c:v {encoder} -flags +ildct+ilme")
    facts = json.loads(run("inspect", tape, "--json").out)
    assert facts["scan"] in ("tff", "unknown") and facts["rate"] == "field"


@pytest.mark.parametrize("pattern", ["testsrc2=s=320x240", "testsrc2=s=176x144", "testsrc=s=96x64"])
def test_a_progressive_test_pattern_keeps_its_flag(pattern):
    width, height = map(int, pattern.rpartition("=")[2].split("x"))
    data = ffmpeg(f"-f lavfi -i {pattern}:r=30000/1001 -frames:v 24 -pix_fmt gray -f rawvideo -")
    frames = np.frombuffer(data, np.uint8).reshape(-1, height, width)
    assert survey_runs(frames, flagged="progressive", sigma=0).fallback == "progressive"


def test_a_few_progressive_frames_do_not_overrule_an_interlace_flag():
    found = survey_runs(*[BARS] * 5, pan(1, 10), flagged="bff")
    assert (found.scan, found.fallback) == ("unknown", "bff")


def measure_scan_and_cost(fields):
    """Return the scan that a plan finds in a tape of these fields, and the frames that it decodes to find it."""
    footage, decoded = Footage.from_frames(store_frames(weave(fields), 2), Layout()), []

    def sample(*request):
        found = footage.sample(*request)
        decoded.extend(frame for run in found for frame in run.frames)
        return found

    config = Config(kernel="none", sigma=0, repair=Repairs(**dict.fromkeys(REPAIRS, "off")))
    return make_plan("restore", replace(footage, sample=sample), config, 2).damage["scan"]["measured"], len(decoded)


def test_plain_video_is_known_from_a_few_frames_however_long_it_is():
    short, long = (measure_scan_and_cost(pan(1, fields, speed=(0, 1))) for fields in (300, 600))
    assert short == long
    assert short[0] == "tff" and short[1] < 150 / 4


def test_film_is_known_although_its_cadence_is_longer_than_the_first_samples():
    assert measure_scan_and_cost(pull_down(pan(1, 120, speed=(0, 2))))[0] == "telecine"
