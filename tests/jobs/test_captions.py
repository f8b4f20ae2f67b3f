"""Closed captions reach an .scc file beside the output, at the times of their pictures."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from media import FFV1, ffmpeg, make_noise_input, make_video, read_frame_times

NTSC = 30000 / 1001
PADDING = "8080"
LOAD, SHOW, ERASE = "9420", "942f", "942c"
# "HI" is shown at frame 12, and "BY" at frame 42.
SENT = {8: LOAD, 9: LOAD, 10: "9470", 11: "c849", 12: SHOW, 13: SHOW, 20: ERASE}
SENT |= {38: LOAD, 40: "9470", 41: "c2d9", 42: SHOW, 48: ERASE}
FRAMES = 50


def add_user_data(plain, name, sent=SENT, second_field=PADDING):
    """Write a bare MPEG-2 stream, which has no B frames, with ATSC's captions before each picture's first slice."""
    head, *pictures = Path(plain).read_bytes().split(first_slice := b"\0\0\1\1")
    triplets = (bytes.fromhex(f"fc{sent.get(number, PADDING)}fd{second_field}") for number in range(len(pictures)))
    user_data = (b"\0\0\1\xb2GA94\x03\x42\xff" + each + b"\xff" + first_slice for each in triplets)
    Path(name).write_bytes(head + b"".join(data + picture for data, picture in zip(user_data, pictures, strict=True)))


def write_captioned(name="in.m2v", **changes):
    add_user_data(make_video("plain.m2v", "-bf 0 -q:v 2", frames=FRAMES, rate="30000/1001"), name, **changes)


def read_pairs(output):
    """Return the pair at each frame of an .scc file that is under a minute long."""
    lines = re.findall(r"00:00:(\d\d);(\d\d)\t([\w ]+)", Path(f"{output}.scc").read_text())
    return {30 * int(s) + int(f) + n: word for s, f, words in lines for n, word in enumerate(words.split())}


def cut_pairs(first, stop=FRAMES):
    return {frame - first: pair for frame, pair in SENT.items() if first <= frame < stop}


@pytest.mark.parametrize("encoder", ["mpeg2video", "libx264"])
def test_user_data_is_kept_in_the_order_shown_and_ffmpeg_reads_it(copy, encoder):
    write_captioned()
    ffmpeg(f"-i in.m2v -c:v {encoder} -bf 2 -a53cc 1 in.ts")
    messages = copy("in.ts", "out.mkv", "--set", "output.chunk_frames=10").err
    assert "out.mkv.scc" in messages and "dropped" not in messages
    assert read_pairs("out.mkv") == SENT
    assert json.loads(Path("out.mkv.json").read_text())["output"]["captions"] == "out.mkv.scc"
    shown = re.findall(r"00:00:(\d\d),(\d+) -->.*\n.*?(HI|BY)", ffmpeg("-i out.mkv.scc -f srt -").decode())
    times = {text: float(f"{seconds}.{part}") for seconds, part, text in shown}
    assert times == pytest.approx({"HI": 12 / NTSC, "BY": 42 / NTSC}, abs=0.04)


@pytest.mark.parametrize("rate", ["field", "film"])
def test_times_follow_a_cut_at_any_rate_and_again_from_the_master(run, copy, rate):
    write_captioned()
    flags = ("--preset", "fast", "--kernel", "none", "--field-order", "tff", "--rate", rate)
    run("restore", "in.m2v", "-o", "master.mkv", "--start", 5 / NTSC, "--end", 45 / NTSC, *flags)
    assert read_pairs("master.mkv") == cut_pairs(5, 45)
    copy("master.mkv", "part.mp4", "--start", 30 / NTSC)
    assert read_pairs("part.mp4") == cut_pairs(35, 45)


def test_a_resumed_job_has_them_all(copy, stop_after):
    write_captioned()
    stop_after(25)
    copy("in.m2v", "out.mkv", "--set", "output.chunk_frames=10", status=130)
    assert "Resuming" in copy("in.m2v", "out.mkv", "--set", "output.chunk_frames=10").err
    assert read_pairs("out.mkv") == SENT


def test_each_recording_gets_its_own(copy):
    blank = "-vf drawbox=c=black:t=fill:enable='between(n,60,119)' -bf 0 -q:v 2"
    plain = make_video("plain.m2v", blank, frames=180, rate="30000/1001")
    add_user_data(plain, "tape.m2v", SENT | {frame + 123: pair for frame, pair in SENT.items()})
    copy("tape.m2v", "parts", "--split")
    assert read_pairs("parts/tape-01.mkv") == SENT
    assert read_pairs("parts/tape-02.mkv") == cut_pairs(-3)


def test_sound_that_starts_first_delays_them_with_the_picture(copy):
    write_captioned()
    late = "-vf setpts=PTS+0.3/TB -fps_mode passthrough"
    ffmpeg(f"-i in.m2v {make_noise_input(2)} {late} -c:v mpeg2video -c:a mp2 in.ts")
    copy("in.ts", "out.mkv")
    lead = round(read_frame_times("out.mkv")[0] * NTSC)
    assert lead > 5
    assert read_pairs("out.mkv") == cut_pairs(-lead)


def test_a_quicktime_track_is_not_lost_in_matroska(copy):
    lines = ["Scenarist_SCC V1.0", "00:00:00;00\t9420", "00:00:00;10\t9470 c849 942f", "00:00:01;00\t942c", ""]
    Path("in.scc").write_text("\n\n".join(lines))
    make_video("in.mov", "-c:v mpeg4 -c:s copy", frames=20, rate="30000/1001", inputs="-i in.scc")
    copy("in.mov", "out.mkv")
    assert read_pairs("out.mkv") == {0: LOAD, 10: "9470", 11: "c849", 12: SHOW}


def test_what_is_left_out_is_named_and_padding_gets_no_file(copy):
    write_captioned("both.m2v", second_field="1520")
    assert "second field" in copy("both.m2v", "both.mkv").err
    write_captioned("empty.m2v", sent={})
    assert "captions" not in copy("empty.m2v", "both.mkv", "--overwrite").err
    assert not Path("both.mkv.scc").exists()


def draw_line_21(pair):
    """Return a row of 720 levels: seven cycles of clock, the start bits, and two bytes from their lowest bits."""
    bits = np.array([0, 0, 1, *np.unpackbits(np.frombuffer(bytes.fromhex(pair), np.uint8), bitorder="little"), 0, 0])
    time = (np.arange(720) - 16) / 26.8  # in bits
    clock = (0.5 - 0.5 * np.cos(2 * np.pi * time)) * (time > 0)
    signal = np.where(time < 7, clock, bits[np.clip(time - 6.75, 0, len(bits) - 1).astype(int)])
    return 16 + 110 * np.convolve(signal, np.ones(5) / 5, "same")


def test_line_21_is_read_even_if_it_is_cropped(copy):
    sent = {1: LOAD, 2: "c849", 3: SHOW}
    frames = np.full((5, 486, 720), 60.0)
    for number, frame in enumerate(frames):
        frame[1], frame[2] = draw_line_21(sent.get(number, PADDING)), draw_line_21("1520")
    frames += np.random.default_rng(0).normal(0, 3, frames.shape)
    raw = "-f rawvideo -pix_fmt gray -color_range tv -s 720x486 -r 30000/1001 -i -"
    ffmpeg(f"{raw} -pix_fmt yuv422p10le {FFV1} in.mkv", data=frames.astype(np.uint8).tobytes())
    copy("in.mkv", "out.mkv", "--crop", "6,0,0,0", "--no-repair", "all")
    assert read_pairs("out.mkv") == sent
