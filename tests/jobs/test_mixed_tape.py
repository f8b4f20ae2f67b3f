"""A tape of several recordings and blanks: each part gets its own treatment, however the job is run."""

import json
from pathlib import Path

import numpy as np
import pytest
from drawn import pan, pull_down, weave
from launcher import launch
from media import FFV1, ffmpeg, read_raw_frames
from scipy import ndimage

import vidrestore
from vidrestore.config.kernels import read_kernel
from vidrestore.jobs import indexing
from vidrestore.parallel import shares

SHAPE = (96, 160)
RESTORE = ("restore", "--preset", "fast")
HALO = read_kernel("halo:2.4,1.0")
STARTS = {"blue": 0, "dubbed": 27, "clean": 69, "snow": 81, "later": 109, "end": 130}


def add_noise(frames, sigma=2):
    return frames + np.random.default_rng(0).normal(0, sigma, frames.shape)


def record(seed, frames, dubbed):
    fields = pan(seed, 2 * frames, SHAPE)
    return add_noise(weave(ndimage.convolve(fields, HALO[None]) if dubbed else fields))


def make_parts():
    snow = np.random.default_rng(1).uniform(20, 220, (28, *SHAPE))
    return [np.full((27, *SHAPE), 41), record(1, 42, True), record(2, 12, False), snow, record(3, 21, True)]


def write_tape(path, lumas, blue=0):
    planes = np.stack([lumas, *np.full((2, *lumas.shape), 128)], axis=1)
    planes[:blue, 1], planes[:blue, 2] = 240, 110
    source = "-f rawvideo -pix_fmt yuv444p -s {1}x{0} -r 25 -i pipe:".format(*SHAPE)
    ffmpeg(
        source,
        "-vf setfield=tff -pix_fmt yuv422p",
        FFV1,
        Path(path),
        data=planes.clip(0, 255).round().astype("u1").tobytes(),
    )
    return Path(path)


def read_lumas(path):
    return np.array(
        [np.frombuffer(frame, np.uint8)[: np.prod(SHAPE)].reshape(SHAPE) for frame in read_raw_frames(path)]
    )


@pytest.fixture
def tape(here):
    return write_tape("tape.mkv", np.concatenate(make_parts()), blue=27)


def test_each_part_has_its_own_plan_and_the_bits_are_the_same_whole_resumed_and_on_ranks(tape, run, stop_after):
    said = run(*RESTORE, tape, "-o", "whole.mkv").err
    assert "00:00:00.000 to 00:00:01.080: blue screen" in said and "00:00:03.240 to 00:00:04.360: snow" in said
    sidecar = json.loads(Path("whole.mkv.json").read_text())
    spans = sidecar["timeline"]["recordings"]
    assert [(span["first"], span["blank"]) for span in spans] == [(0, "blue"), (27, None), (81, "snow"), (109, None)]
    blurs = {part["first"]: part["damage"]["blur"]["found"] for span in spans for part in span["segments"]}
    assert blurs == {STARTS["dubbed"]: True, STARTS["clean"]: False, STARTS["later"]: True}
    assert (
        sidecar["estimates"]["noise"][0]["sigma"] < 3 and len(sidecar["estimates"]["damage"]["blur"]["recordings"]) > 1
    )

    lumas, stored = read_lumas("whole.mkv"), read_lumas(tape)
    np.testing.assert_array_equal(
        lumas[2 * STARTS["snow"] : 2 * STARTS["later"] : 2], stored[STARTS["snow"] : STARTS["later"]]
    )
    clean = lumas[2 * STARTS["clean"] : 2 * STARTS["snow"]]
    assert np.sqrt(np.mean((clean - pan(2, 24, SHAPE)) ** 2)) < 3

    whole = read_raw_frames("whole.mkv")
    stop_after(150)
    run(*RESTORE, tape, "-o", "resumed.mkv", status=130)
    assert "Resuming" in run(*RESTORE, tape, "-o", "resumed.mkv").err
    done = launch(3, *RESTORE, tape, "-o", "ranks.mkv", "-c", "whole.mkv.json")
    assert done.returncode == 0, done.stderr
    assert read_raw_frames("resumed.mkv") == whole == read_raw_frames("ranks.mkv")


def test_the_index_survives_an_interruption_and_damage_and_is_used_again(tape, monkeypatch):
    from vidrestore.config.schema import Config
    from vidrestore.jobs.limits import open_whole_source
    from vidrestore.jobs.progress import Reporter
    from vidrestore.parallel.ranks import Ranks

    class Counter(Reporter):
        def __init__(self, limit=None):
            self.frames, self.limit = 0, limit

        def advance(self, frames):
            self.frames += frames
            if self.frames == self.limit:
                raise KeyboardInterrupt

    def survey(reporter):
        return indexing.survey_tape(
            open_whole_source(str(tape), Config()), Config(), reporter, Ranks()
        ).records.tobytes()

    in_one_block = survey(Reporter())
    monkeypatch.setattr(indexing, "BLOCK_FRAMES", 30)
    with pytest.raises(KeyboardInterrupt):
        survey(Counter(limit=70))
    assert survey(resumed := Counter()) == in_one_block and resumed.frames == STARTS["end"] - 60
    assert survey(again := Counter()) == in_one_block and again.frames == 0

    folder = indexing._locate_index(open_whole_source(str(tape), Config()), Config())
    (folder / "30.block").write_bytes((folder / "30.block").read_bytes()[:-1] + b"x")
    assert survey(mended := Counter()) == in_one_block and mended.frames == 30


def test_a_stretch_has_its_own_settings_and_changes_nothing_outside_it():
    frames = add_noise(pan(4, 24, (64, 96)), 6).clip(0, 255).astype(np.uint8)
    stretches = [{"from": 0.32, "to": 0.64, "strength": 0.3}]
    plain, gentle, mixed = (
        vidrestore.restore(frames, preset="fast", **more) for more in ({}, {"strength": 0.3}, {"stretches": stretches})
    )
    assert not np.array_equal(plain, gentle)
    np.testing.assert_array_equal(mixed, np.concatenate([plain[:8], gentle[8:16], plain[16:]]))


def test_arrays_get_segments_too():
    dubbed, clean = record(1, 20, True), record(2, 8, False)
    frames = np.concatenate([dubbed, clean]).clip(0, 255).round().astype(np.uint8)
    errors = [
        np.sqrt(np.mean((vidrestore.restore(part, preset="fast")[-16:] - pan(2, 16, SHAPE)) ** 2))
        for part in (frames, frames[20:])
    ]
    assert errors[0] < 1.05 * errors[1]


@pytest.mark.parametrize("blank", [6, 7, 8, 9, 10])
def test_film_keeps_its_rate_and_every_frame_around_a_blank_at_any_phase(blank):
    film = add_noise(weave(pull_down(pan(5, 16, (48, 64), (0.5, 3)))), 1)
    snow = np.random.default_rng(1).uniform(20, 220, (blank, 48, 64))
    frames = np.concatenate([film, snow, film]).clip(0, 255).round().astype(np.uint8)
    result = vidrestore.restore(frames, preset="fast", kernel="none")
    assert len(result) == np.ceil(0.8 * len(frames))
    later = result[-16:].astype(float)
    shown = {int(np.argmin(np.square(pan(5, 16, (48, 64), (0.5, 3)) - frame).mean(axis=(1, 2)))) for frame in later}
    assert len(shown) >= 15


def test_ranks_get_equal_work_and_not_equal_frames():
    chunks = [range(start, start + 10) for start in range(0, 120, 10)]
    costs = [0.1] * 8 + [1] * 4
    runs = [shares.assign_chunks(chunks, rank, 2, costs, {80}) for rank in range(2)]
    assert runs == [[chunks[:8], chunks[8:10]], [chunks[10:]]]
