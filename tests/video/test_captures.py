"""Captures as they come: in parts, with a wandering clock, with repeated frames, resized, or as separate fields."""

import json
import math
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from clips import write_clip
from drawn import pan, store_frames, weave
from media import (
    FFV1,
    as_bytes,
    ffmpeg,
    list_files,
    list_streams,
    make_noise_input,
    make_video,
    read_audio,
    read_raw_frames,
    read_video_facts,
    wrap_ffmpeg,
)

from vidrestore.config.schema import Config
from vidrestore.damage.scan.resized import find_grid
from vidrestore.damage.scan.screen_recording import pick_frames
from vidrestore.frames import Layout
from vidrestore.video.reading.log import ReadLog
from vidrestore.video.reading.probe import probe
from vidrestore.video.reading.read import read
from vidrestore.video.timing.drift import correct_clock_drift

PLAIN = ("--preset", "fast", "--sigma", 0, "--kernel", "none", "--no-repair", "all")
LOSSY = "-c:v libx264 -threads 1 -crf 18"
DVD = "-c:v mpeg2video -g 12 -bf 2 -q:v 2 -c:a ac3 -f dvd"


def read_lumas(path):
    width, height = read_video_facts(path)["size"]
    return np.array(
        [np.frombuffer(frame, np.uint8)[: width * height].reshape(height, width) for frame in read_raw_frames(path)]
    )


def match_frames(path, moments):
    return [int(np.abs(moments - frame).mean(axis=(1, 2)).argmin()) for frame in read_lumas(path)]


def split_file(path, names, unit):
    data = Path(path).read_bytes()
    size = math.ceil(len(data) / (unit * len(names))) * unit
    for index, name in enumerate(names):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(data[index * size : (index + 1) * size])


def test_a_dvd_gives_one_output_for_each_title(copy):
    make_video("title.vob", DVD, frames=30, inputs=make_noise_input(1.2))
    split_file("title.vob", [f"VIDEO_TS/VTS_01_{n}.VOB" for n in (1, 2, 3)], 2048)
    for name in ("VTS_02_1.VOB", "VTS_01_0.VOB"):
        make_video(f"VIDEO_TS/{name}", DVD, frames=3)
    assert "menu: VIDEO_TS/VTS_01_0.VOB" in copy("VIDEO_TS", "out").err
    assert list_files("out")[::2] == ["VTS_01.mkv", "VTS_02_1.mkv"]
    assert read_raw_frames("out/VTS_01.mkv") == read_raw_frames("title.vob")
    assert np.array_equal(read_audio("out/VTS_01.mkv"), read_audio("title.vob"))
    assert "2 skipped" in copy("VIDEO_TS", "out").err
    assert "goes on in VTS_01_2.VOB" in copy("VIDEO_TS/VTS_01_1.VOB", "one.mkv", "--dry-run").err


def test_join_takes_the_parts_of_a_stream_whatever_their_names(copy):
    make_video("all.ts", "-c:v libx264 -g 12 -c:a ac3", frames=30, inputs=make_noise_input(1.2))
    split_file("all.ts", ["card/it's a|b 9.MTS", "card/it's a|b 10.MTS"], 188)
    copy("card", "out.mkv", "--join")
    assert read_raw_frames("out.mkv") == read_raw_frames("all.ts") and np.array_equal(
        read_audio("out.mkv"), read_audio("all.ts")
    )
    assert len(json.loads(Path("out.mkv.json").read_text())["input"]["parts"]) == 2


@pytest.mark.parametrize(("ending", "coding"), [("avi", "-c:v ffv1"), ("mov", "-c:v libx264"), ("mkv", FFV1)])
def test_join_plays_whole_files_in_turn(copy, ending, coding):
    options = f"{coding} -c:a pcm_s16le -metadata title=Tape"
    parts = [make_video(f"{n}'.{ending}", options, frames=n, inputs=make_noise_input(n / 25)) for n in (7, 5)]
    copy(parts[0], "out.mkv", parts[1], "--join", "--set", "output.chunk_frames=4")
    assert read_raw_frames("out.mkv") == read_raw_frames(parts[0]) + read_raw_frames(parts[1])
    assert np.array_equal(read_audio("out.mkv"), np.concatenate([read_audio(part) for part in parts]))
    assert list_streams("out.mkv")[1]["title"] == "Tape"


def test_parts_that_do_not_fit_are_refused(copy):
    make_video("a.mkv", frames=2), make_video("b.mkv", frames=2, size="32x32")
    copy("a.mkv", "out.mkv", "b.mkv", "--join", status=None).fails_with(2, "b.mkv", "size")
    copy("a.mkv", "out.mkv", "c.mkv", "--join", status=None).fails_with(1, "c.mkv: no such file")
    copy("a.mkv", "b.mkv", "b.mkv", "--join", "--overwrite", status=None).fails_with(2, "the output is the input")


def test_a_folder_run_takes_any_video_and_names_what_it_leaves_out(copy):
    Path("tapes").mkdir()
    for name in ("AVSEQ01.DAT", "a.mpg", "a.lrv", ".hidden.mpg"):
        make_video(f"tapes/{name}", "-f mpeg", frames=3)
    make_video("tapes/cover.png", "", frames=1, pix_fmt="rgb24")
    Path("tapes/INFO.DAT").write_text("no video")
    outcome = copy("tapes", "out", "--dry-run")
    assert [line.split()[2] for line in outcome.out.splitlines()] == [
        "out/AVSEQ01.mkv:",
        "out/a.lrv.mkv:",
        "out/a.mkv:",
    ]
    assert "cover.png" in outcome.err and ".hidden.mpg" in outcome.err and "INFO" not in outcome.err


@pytest.mark.parametrize(("drift", "events"), [("min(N,21)", []), ("N*0.2", ["gap"]), ("0-N*0.2", ["surplus"])])
def test_a_wobbling_clock_costs_only_what_its_drift_calls_for(here, drift, events):
    timed = f"-vf settb=1/1000,setpts='N*40+{drift}+3*sin(N*2.1)' -fps_mode passthrough -enc_time_base 1/1000"
    make_video("in.mkv", f"{timed} {FFV1} -g 1", frames=200, size="32x32")
    source, log = correct_clock_drift(probe("in.mkv")), ReadLog()
    frames = as_bytes(read(source, log=log))
    assert [(event.kind, event.count) for event in log.take(range(300))] == [(kind, 1) for kind in events]
    assert as_bytes(read(source, range(110, 130))) == frames[110:130]


@pytest.mark.parametrize("name", ["in.mp4", "in.ts"])
def test_a_wobbling_clock_gives_the_rate_that_was_meant(copy, name):
    timed = "settb=1/90000,setpts='90*(N*40+min(N,21)+3*sin(N*2.1))' -fps_mode passthrough -enc_time_base 1/90000"
    copy(make_video(name, f"-vf {timed} -c:v libx264", frames=70, size="32x32"), "out.mkv")
    assert read_video_facts("out.mkv")["rate"] == 25 and read_raw_frames("out.mkv") == read_raw_frames(name)


def test_a_job_on_recovered_frames_resumes_to_the_same_bits(run):
    write_clip("in.mp4", weave(pan(1, 24, speed=(0.4, 2.5))), filters="scale=128:160,fps=60", options=LOSSY)
    flags = (*PLAIN, "--set", "output.chunk_frames=6")
    run("restore", "in.mp4", "-o", "whole.mkv", *flags)
    flags += ("--ffmpeg", wrap_ffmpeg('case "$*" in *" joined-"*) [ -e ../../ok ] || exit 1;; esac'))
    run("restore", "in.mp4", "-o", "out.mkv", *flags, status=1)
    Path("ok").touch()
    assert "Resuming" in run("restore", "in.mp4", "-o", "out.mkv", *flags).err
    assert read_raw_frames("out.mkv") == read_raw_frames("whole.mkv")


@pytest.mark.parametrize(("tape", "screen"), [(25, 50), (25, 60), (30, 60)])
def test_a_screen_recorder_s_repeats_are_taken_once(run, tape, screen):
    moments = pan(1, 30)
    write_clip("in.mp4", weave(moments), 2, rate=tape, filters=f"fps={screen}", options=LOSSY)
    assert "Repeats:" in run("restore", "in.mp4", "-o", "out.mkv", *PLAIN, "--set", "output.chunk_frames=6").err
    assert read_video_facts("out.mkv")["rate"] == 2 * tape
    assert match_frames("out.mkv", moments) == list(range(30))


def test_picks_follow_a_drifting_clock():
    shown = np.floor(np.arange(6000) * 30000 / 1001 / 60 + 0.3)
    chosen = shown[list(pick_frames([99, *(50 * np.diff(shown) + 0.5)], Fraction(2)))]
    assert len(chosen) == 3000 and set(chosen) >= set(shown[:-1]) and np.abs(chosen - shown[::2]).max() <= 1


@pytest.mark.parametrize("flags", [(), ("--field-order", "tff")])
def test_a_grabber_s_repeats_are_held(run, flags):
    moments = pan(1, 24)
    write_clip("in.mp4", weave(moments)[[0, 1, 2, 2, 4, 5, 6, 6, 6, 6, 10, 11]], 1, options=LOSSY)
    assert "4 repeated frames" in run("restore", "in.mp4", "-o", "out.mkv", *PLAIN, *flags).err
    assert match_frames("out.mkv", moments) == [0, 1, 2, 3, 4, 5, 5, 5, *range(8, 14), *[13] * 6, 20, 21, 22, 23]


def test_a_still_scene_and_progressive_frames_are_no_repeats(run):
    pause = pan(1, 12)[[*range(6), *[6] * 12, *range(6, 12)]]
    write_clip("pause.mkv", weave(pause), flag="tff")
    assert "epeat" not in run("restore", "pause.mkv", "-o", "out.mkv", *PLAIN).err
    for pictures in (pan(1, 1).repeat(30, axis=0), pan(1, 15).repeat(2, axis=0)):
        assert "Repeats:" not in run("inspect", write_clip("fast.mkv", pictures, rate=50)).out


@pytest.mark.parametrize("resizing", ["scale=128:216", "scale=128:160:flags=bilinear,pad=160:190:16:14"])
def test_fields_that_were_enlarged_are_recovered(run, resizing):
    moments = pan(1, 16, speed=(0.4, 2.5))
    write_clip("in.mp4", weave(moments), filters=resizing, options=LOSSY)
    truth = read_lumas(write_clip("truth.mkv", moments, filters=resizing)).astype(float)
    assert "not removed" not in run("restore", "in.mp4", "-o", "out.mkv", *PLAIN).err
    before, after = read_lumas("in.mp4").repeat(2, axis=0) - truth, read_lumas("out.mkv") - truth
    assert after.std() < before.std() / 2.5


def test_combing_that_was_shrunk_is_told(run):
    write_clip("in.mkv", weave(pan(1, 16, (192, 128), (0.4, 2.5))), filters="scale=128:156")
    assert "combing that was resized" in run("inspect", "in.mkv").out


def test_stripes_and_true_fields_are_no_resized_combing():
    stripes = 25 * np.sin(np.arange(96) * 2.0)[:, None]
    for frames in (
        pan(1, 12) + stripes,
        weave(pan(1, 24)),
        pan(1, 12) * np.linspace(1, 0.5, 12)[:, None, None] + stripes,
    ):
        assert find_grid([store_frames(frames, 2)], Layout()) is None


def write_woven_and_separate(order, coding, name):
    write_clip(
        "frames.mkv",
        weave(pan(1, 6, (486, 720)), order == "bff"),
        flag=order,
        rate="30000/1001",
        filters="format=yuv422p",
    )
    ffmpeg(f"-i frames.mkv -vf separatefields -c:v {coding}", Path(name))


@pytest.mark.parametrize(
    ("order", "coding", "name"), [("tff", "jpeg2000 -pred 1", "in.mxf"), ("bff", "ffv1", "in.mkv")]
)
def test_half_height_fields_are_woven(here, order, coding, name):
    write_woven_and_separate(order, coding, name)
    source = probe(name)
    assert (source.format.field_order, source.format.rate) == (order, Fraction(30000, 1001))
    assert as_bytes(read(source)) == read_raw_frames("frames.mkv")
    assert as_bytes(read(probe(name, Config(start=0.01)))) == read_raw_frames("frames.mkv")[1:]


def test_two_fields_in_one_packet_are_woven(here):
    write_woven_and_separate("tff", "jpeg2000 -pred 1 -format j2k", "fields.nut")
    with av.open("fields.nut") as fields, av.open("in.mov", "w") as paired:
        stream = paired.add_stream_from_template(fields.streams.video[0])
        coded = [bytes(packet) for packet in fields.demux() if packet.size]
        for number, data in enumerate(map(bytes.__add__, coded[::2], coded[1::2])):
            packet = av.Packet(data)
            packet.stream, packet.time_base, packet.is_keyframe = stream, Fraction(1001, 30000), True
            packet.pts, packet.dts, packet.duration = number, number, 1
            paired.mux(packet)
    assert as_bytes(read(probe("in.mov"))) == read_raw_frames("frames.mkv")


@pytest.mark.parametrize(("frames", "name"), [(3, "out.mkv"), (8, "out.mov")])
def test_a_short_woven_output_is_flagged_as_measured(copy, frames, name):
    moments = pan(1, 2 * frames, speed=(0.2, 0.6))
    copy(write_clip("in.mkv", weave(moments, 1), 2, flag="tff"), name)
    assert probe(name).format.field_order == "bff"
