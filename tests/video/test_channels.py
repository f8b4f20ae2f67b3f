"""Discrete channels stay discrete, `--channels` picks some, and a silent one is named and not left in one ear."""

import json
from pathlib import Path

import av
import numpy as np
import pytest
from media import FFV1, ffmpeg, find_beeps, find_flashes, make_video, read_audio, write_flashes_and_beeps

RATE = 48000
SHARE = ("--profile", "share")


def tone(number):
    return f"0.3*sin(2*PI*{400 * number}*t)"


def write_tracks(*tracks, codec="pcm_s24le", name="in.mkv", seconds=0.4):
    """Write a clip with a track for each list of its channels' formulas."""
    inputs = " ".join(f"-f lavfi -i aevalsrc='{'|'.join(track)}':s={RATE}:d={seconds}" for track in tracks)
    maps = " ".join(f"-map {number}" for number in range(len(tracks) + 1))
    picture = "-c:v mpeg2video -strict -2" if name.endswith(".ts") else FFV1
    return make_video(name, f"{maps} {picture} -c:a {codec}", inputs=inputs, frames=round(25 * seconds))


def list_layouts(path):
    with av.open(path) as container:
        return [stream.layout.name for stream in container.streams.audio]


def list_tones(path):
    """Return the numbers of the tones on the left, and on the right."""
    sides = read_audio(path).reshape(-1, 2)[4800:14400].T / 2**31
    amplitudes = np.abs(np.fft.rfft(sides))[:, 80:720:80] / 4800
    return [(np.flatnonzero(side > 0.01) + 1).tolist() for side in amplitudes]


@pytest.mark.parametrize(
    ("count", "codec", "name"), [(3, "pcm_s16le", "in.mkv"), (8, "pcm_s24le", "in.mkv"), (4, "s302m", "in.ts")]
)
def test_discrete_channels_get_no_layout(copy, count, codec, name):
    write_tracks([tone(number + 1) for number in range(count)], codec=codec, name=name)
    copy(name, "out.mov", "--profile", "edit")
    assert list_layouts("out.mov") == [f"{count} channels"]
    assert np.array_equal(read_audio("out.mov"), read_audio(name))


def test_surround_sound_keeps_its_layout(copy):
    copy(write_tracks([tone(number + 1) for number in range(6)], codec="flac"), "out.mov", "--profile", "edit")
    assert list_layouts("out.mov")[0].startswith("5.1")
    copy("in.mkv", "turned.mov", "--channels", "6,5,4,3,2,1")
    assert np.array_equal(read_audio("turned.mov").reshape(-1, 6), read_audio("in.mkv").reshape(-1, 6)[:, ::-1])


@pytest.mark.parametrize(
    ("heard", "sides"), [([4], [[4], [4]]), ([3, 4], [[3], [4]]), ([1, 2, 4, 7], [[1, 4, 7], [2, 4, 7]])]
)
def test_share_lets_every_discrete_channel_be_heard(copy, heard, sides):
    write_tracks([tone(number) if number in heard else "0" for number in range(1, 9)])
    assert "8 discrete channels" in copy("in.mkv", "out.mp4", *SHARE).err
    assert list_tones("out.mp4") == sides


def test_a_lossy_encoder_takes_discrete_channels_with_a_warning(copy):
    write_tracks([tone(number) for number in range(1, 5)])
    assert "labels as surround" in copy("in.mkv", "out.mp4", "--set", "output.options=-c:a aac").err
    copy("in.mkv", "two.mp4", "--set", "output.options=-c:a aac -ac 2")
    assert list_tones("two.mp4") == [[1, 3, 4], [2, 3, 4]]


@pytest.mark.parametrize(
    ("track", "codec", "number"),
    [([tone(1), "0"], "pcm_s16le", 2), (["0.002*random(0)+0.01", tone(1)], "flac", 1), ([tone(1), "0"], "aac", 2)],
)
def test_a_silent_side_is_named_and_share_plays_the_other_on_both(copy, track, codec, number):
    write_tracks(track, codec=codec)
    assert f"channel {number} is silent" in copy("in.mkv", "out.mp4", *SHARE).err
    assert list_tones("out.mp4") == [[1], [1]]
    assert f"channel {number} is silent" in copy("in.mkv", "out.mkv").err
    assert list_tones("out.mkv")[number - 1] == []


def test_silence_is_judged_over_all_that_is_written(copy):
    write_tracks([tone(1), f"{tone(2)}*between(t,0.8,1)"], seconds=1.6)
    assert "silent" not in copy("in.mkv", "whole.mkv").err
    assert "channel 2 is silent" in copy("in.mkv", "head.mkv", "--end", 0.6).err
    assert "channel 2 is silent" in copy("in.mkv", "tail.mkv", "--start", 1.2).err


@pytest.mark.parametrize(
    ("numbers", "output"), [("2", "out.mkv"), ("4,3", "out.mp4"), ("5,2", "out.mov"), ("6,1,2,5", "out.mov")]
)
def test_channels_are_picked_over_all_tracks_bit_for_bit(copy, numbers, output):
    write_tracks([tone(1), tone(2), tone(3), tone(4)], [tone(5)], [tone(6)])
    given = np.hstack([read_audio("in.mkv", track).reshape(round(0.4 * RATE), -1) for track in range(3)])
    copy("in.mkv", output, "--channels", numbers)
    places = [int(number) - 1 for number in numbers.split(",")]
    assert len(list_layouts(output)) == 1
    assert np.array_equal(read_audio(output), given[:, places * 2 if len(places) == 1 else places].ravel())


def test_picked_channels_are_shared_and_the_sidecar_repeats_them(copy):
    write_tracks([tone(1), "0"], [tone(3), tone(4)])
    assert "silent" not in copy("in.mkv", "out.mp4", *SHARE, "--channels", "4, 1").err
    assert json.loads(Path("out.mp4.json").read_text())["config"]["output"]["channels"] == [4, 1]
    copy("in.mkv", "again.mp4", "-c", "out.mp4.json")
    assert list_tones("out.mp4") == list_tones("again.mp4") == [[4], [1]]


@pytest.mark.parametrize("start", [0, 0.48])
def test_tracks_of_other_starts_and_rates_are_joined_in_sync(copy, start):
    write_flashes_and_beeps("beeps.mkv", f"{FFV1} -c:a pcm_s16le", seconds=2.4, every=1)
    late = "-filter:a:1 atrim=start=0.7,aresample=32000"
    ffmpeg(f"-i beeps.mkv -map 0:v -map 0:a -map 0:a -c:v copy -c:a pcm_s16le {late} in.mkv")
    copy("in.mkv", "out.mkv", "--channels", "2,1", "--start", start)
    for side in (0, 1):
        ffmpeg(f"-y -i out.mkv -c:v copy -af pan=mono|c0=c{side} -c:a pcm_s16le side.mkv")
        assert find_beeps("side.mkv") == pytest.approx(find_flashes("side.mkv"), abs=0.005)


def test_channels_that_cannot_be_had_are_refused(copy):
    write_tracks([tone(1), tone(2)])
    for flags, words in [
        (("out.mkv", "--channels", "3"), "only channels 1 and 2"),
        (("out.mkv", "--channels", "0"), "limit of 1"),
        (("out.mkv", "--channels", "left"), "whole numbers"),
        (("out.y4m", "--channels", "1"), "no sound"),
        (("out.mkv", "--channels", "1", "--set", "output.options=-an"), "-an"),
    ]:
        copy("in.mkv", *flags, status=None).fails_with(2, words)
