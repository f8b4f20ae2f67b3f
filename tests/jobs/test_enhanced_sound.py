"""`--enhance sound` through the real command: every container, cuts, channels, recordings, and what shows it."""

import base64
import io
import json
import re
import wave
from pathlib import Path

import av
import numpy as np
import pytest
from media import FFV1, list_files, list_streams, make_video, read_audio
from PIL import Image

RATE = 8000
SOUND = ("--enhance", "sound")
HUM = "0.01*(sin(2*PI*50*t)+sin(2*PI*150*t)+sin(2*PI*200*t))"
TUNE = "0.1*sin(2*PI*(523*t+20*t*t))"


def write_tape(name, *tracks, options=f"{FFV1} -c:a pcm_s16le", seconds=3, rate=RATE, delay=0):
    """Write a small clip with a track for each formula, in which | parts the channels."""
    inputs = " ".join(
        f"-itsoffset {delay} -f lavfi -i aevalsrc='{each}':s={rate}:d={seconds - delay}" for each in tracks
    )
    maps = " ".join(f"-map {number}" for number in range(len(tracks) + 1))
    return make_video(name, f"{maps} {options}", inputs=inputs, frames=5 * seconds, rate=5)


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    """Hum on the left only, in a track that is tagged and starts late."""
    options = f"{FFV1} -c:a pcm_s16le -metadata:s:1 language=fra"
    return write_tape(tmp_path_factory.mktemp("sound") / "tape.mkv", f"{TUNE}+{HUM}|{TUNE}", options=options, delay=0.2)


def read_track(path, track=0):
    """Return a track's first time, its rate, and its samples as (channels, samples)."""
    with av.open(str(path)) as container:
        first = next(container.decode(audio=track))
    return first.time, first.sample_rate, read_audio(path, track).reshape(-1, first.layout.nb_channels).T / 2**31


def measure_hum(samples, rate):
    """Return the amplitude at 150 Hz, as a share of that in `HUM`."""
    turns = np.exp(2j * np.pi * 150 * np.arange(len(samples)) / rate)
    return 4 * abs(np.mean(samples * np.hanning(len(samples)) * turns)) / 0.01


def read_recordings(output):
    return json.loads(Path(f"{output}.json").read_text())["enhancements"]["sound"]["recordings"]


def test_an_mkv_has_the_treated_track_and_then_the_untouched_one(run, tape):
    assert "reduced hum at 50 Hz" in run("export", tape, "-o", "out.mkv", *SOUND).err
    (time, _, before), (new_time, _, after) = read_track(tape), read_track("out.mkv")
    assert (new_time, after.shape) == (time, before.shape)
    assert np.std(after[0] - before[1]) < 0.0006 and np.array_equal(after[1], before[1])
    assert np.array_equal(read_audio("out.mkv", 1), read_audio(tape))
    tags = [(tags["language"], tags.get("title")) for _, _, tags in list_streams("out.mkv")[0][1:]]
    assert tags == [("fra", None), ("fra", "Untouched sound")]
    with av.open("out.mkv") as container:
        assert [bool(each.disposition & av.stream.Disposition.default) for each in container.streams.audio] == [1, 0]
    (recording,) = read_recordings("out.mkv")
    assert (recording["start"], recording["end"], recording["changed"]) == (0.2, 3, True)
    assert [[hum["hertz"] for hum in each["hum"]] for each in recording["channels"]] == [
        [pytest.approx(50, abs=0.1)],
        [],
    ]
    assert list_files(".") == ["out.mkv", "out.mkv.json"]

    run("export", "out.mkv", "-o", "again.mkv", *SOUND)
    assert len(list_streams("again.mkv")[0]) == 3 and np.array_equal(read_audio("again.mkv", 1), read_audio(tape))


@pytest.mark.parametrize(
    "flags",
    [
        "-o out.mp4 --profile share",
        "-o out.mov --profile broadcast --channels 1 --start 0.4 --end 2.8",
    ],
)
def test_the_length_and_the_sync_are_those_of_a_run_without_it(run, tape, flags):
    output = flags.split()[1]
    run("export", tape, *flags.split())
    time, rate, plain = read_track(output)
    run("export", tape, *flags.split(), *SOUND, "--overwrite")
    new_time, new_rate, treated = read_track(output)
    assert (new_time, new_rate, treated.shape) == (time, rate, plain.shape)
    assert measure_hum(treated[0], rate) < 0.1 < 0.8 < measure_hum(plain[0], rate)
    assert np.corrcoef(treated[0], plain[0])[0, 1] > 0.97  # one sample of delay at 8 kHz would give 0.9


def test_lossy_and_discrete_tracks_are_each_treated_and_a_clean_one_is_copied(run):
    options = f"{FFV1} -c:a:0 mp2 -c:a:1 pcm_s24le -c:a:2 mp2"
    write_tape("in.mkv", f"{TUNE}+{HUM}", f"0|{TUNE}|{HUM}", TUNE, options=options, rate=16000)
    run("export", "in.mkv", "-o", "out.mkv", *SOUND)
    codecs = [codec for _, codec, _ in list_streams("out.mkv")[0][1:]]
    assert codecs == ["pcm_s24le", "pcm_s24le", "mp2", "mp2", "pcm_s24le", "mp2"]
    assert [each["changed"] for each in read_recordings("out.mkv")] == [True, True, False]
    run("export", "in.mkv", "-o", "picked.mkv", *SOUND, "--channels", "4,1")
    treated, spare = (read_track("picked.mkv", track)[2] for track in (0, 1))
    assert treated.shape == spare.shape
    assert all(measure_hum(a, 16000) < 0.1 < 0.8 < measure_hum(b, 16000) for a, b in zip(treated, spare, strict=True))


def test_each_recording_is_measured_by_itself_and_shared_at_one_loudness(run):
    blue = f"-vf drawbox=c=0x0000ff:t=fill:enable='between(n,15,24)' {FFV1} -c:a pcm_s16le"
    write_tape("in.mkv", f"if(lt(t,4),0.3*{TUNE}+0.3*{HUM},4*{TUNE})", options=blue, seconds=8, rate=32000)
    run("export", "in.mkv", "-o", "out.mp4", "--profile", "share", *SOUND)
    found = [(each["start"], each["end"], bool(each["channels"][0]["hum"])) for each in read_recordings("out.mp4")]
    assert found == [(0, 3, True), (5, 8, False)]
    samples = read_track("out.mp4")[2][0]
    for part in (samples[: 3 * 32000], samples[5 * 32000 :]):
        assert 20 * np.log10(part.std()) == pytest.approx(-18 + 0.6, abs=0.7)


def test_it_says_when_there_is_no_sound_and_refuses_to_copy(run, tape):
    silent = make_video("silent.mkv", frames=2)
    assert "does nothing, since it has no sound" in run("export", silent, "-o", "a.mkv", *SOUND).err
    assert "the output holds no sound" in run("export", tape, "-o", "b.y4m", "--end", 0.2, *SOUND).err
    copying = ("--set", "output.options=-c:a copy")
    run("export", tape, "-o", "c.mkv", *SOUND, *copying, status=None).fails_with(2, "--enhance sound", "-c:a copy")


def test_it_is_suggested_only_where_it_would_help(run, tape):
    assert "it has hum; --enhance sound would help" in run("restore", tape, "-o", "out.mkv", "--preset", "fast").err
    assert np.array_equal(read_audio("out.mkv"), read_audio(tape)) and len(list_streams("out.mkv")[0]) == 2
    assert json.loads(run("inspect", tape, "--json").out)["enhancements"]["sound"]["faults"] == ["hum"]
    assert "--enhance sound" not in run("inspect", write_tape("clean.mkv", TUNE)).out


def test_a_resumed_job_has_the_same_sound_and_the_report_plays_it(run, copy, tape, stop_after):
    copy(tape, "whole.mkv", *SOUND)
    stop_after(9)
    copy(tape, "out.mkv", *SOUND, status=130)
    copy(tape, "out.mkv", *SOUND, "--report", "report.html")
    assert np.array_equal(read_audio("out.mkv"), read_audio("whole.mkv"))
    page, hums = Path("report.html").read_text(), []
    for data in re.findall(r'<audio [^>]*src="data:audio/wav;base64,([^"]+)"', page):
        with wave.open(io.BytesIO(base64.b64decode(data))) as file:
            hums.append(measure_hum(np.frombuffer(file.readframes(-1), "<i2")[::2] / 2**15, RATE))
    assert np.round(hums).tolist() == [1, 0] and "media-src data:" in page


def test_the_preview_shows_it_and_plays_it_before_and_after(run, tape):
    job = ("denoise", tape, "--sigma", 0, "--preset", "fast", "--preview")
    run(*job, "sound.png", "--try", "enhance.sound=0.5,1")
    with Image.open("sound.png") as sheet:
        assert sheet.height == 3 * 48 + 2 * 6  # two moments, and the spectrograms
    run(*job, "look.mp4", *SOUND)
    left = read_track("look.mp4")[2][0]
    before, after = np.array_split(left[round(-5.6 * RATE) :], 2)
    assert measure_hum(after, RATE) < 0.1 < 0.8 < measure_hum(before, RATE)
