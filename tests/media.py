"""Small files made and read back by ffmpeg and PyAV directly, with none of the product's code."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from datetime import timedelta
from fractions import Fraction
from pathlib import Path

import av
import imageio_ffmpeg
import numpy as np

FFMPEG = imageio_ffmpeg.get_ffmpeg_exe()
VIDRESTORE = [sys.executable, "-m", "vidrestore"]
FFV1 = "-c:v ffv1 -level 3"


def ffmpeg(*arguments, data=None):
    """Run ffmpeg and give its output. A string is split into words; a path is one file, whatever its name."""
    words = [
        word for item in arguments for word in (item.split() if isinstance(item, str) else [_format_argument(item)])
    ]
    done = subprocess.run([FFMPEG, "-v", "error", "-y", *words], input=data or b"", capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def wrap_ffmpeg(script):
    """Return an ffmpeg, for `--ffmpeg`, that first runs some shell commands."""
    Path("wrapper").write_text(f'#!/bin/sh\n{script}\nexec "{FFMPEG}" "$@"\n')
    Path("wrapper").chmod(0o755)
    return Path("wrapper").absolute()


def _format_argument(item):
    return f"file:{item}" if isinstance(item, Path) else str(item)


def make_video(path, options=FFV1, *, frames=10, size="64x48", rate=25, pix_fmt="yuv420p", inputs=""):
    """Write a moving test pattern in which no two frames are alike."""
    pattern = f"testsrc=s={size}:r={rate},trim=end_frame={frames},format=yuv444p16le,scroll=h=0.031:v=0.013"
    ffmpeg(f"-f lavfi -i {pattern}", inputs, f"-pix_fmt {pix_fmt}", options, Path(path))
    return Path(path)


def make_noise_input(seconds, rate=48000):
    """Return the arguments for an audio input of noise that never repeats."""
    return f"-f lavfi -i anoisesrc=r={rate}:d={seconds}:seed=1:a=0.3"


def write_flashes_and_beeps(path, options, *, seconds, every, rate=25, size="32x32", filters="null"):
    """Write a black picture that turns white for one frame, with a beep, at each multiple of `every` seconds."""
    flash = f"drawbox=c=white:t=fill:enable='gt(t,0.5)*lt(mod(t+0.001,{every}),1/({rate}))'"
    picture = f"color=black:s={size}:r={rate}:d={seconds},{flash},{filters}"
    audio = f"aevalsrc='if(gt(t,0.5)*lt(mod(t,{every}),0.05),0.8*cos(2*PI*1000*t),0)':s=32000:d={seconds}"
    ffmpeg(f"-f lavfi -i {picture} -f lavfi -i {audio} -fps_mode passthrough", options, Path(path))
    return Path(path)


def find_flashes(path):
    """Return when each flash starts, in seconds."""
    with _open_file(path) as container:
        shown = [(frame.time, frame.to_ndarray(format="gray").mean() > 128) for frame in container.decode(video=0)]
    return _find_onsets(moment for moment, bright in shown if bright)


def find_beeps(path):
    """Return when each beep starts, by the timestamps of the audio."""
    loud = []
    with _open_file(path) as container:
        for frame in container.decode(audio=0):
            samples = frame.to_ndarray()
            level = np.abs(samples[0]) / (np.iinfo(samples.dtype).max if samples.dtype.kind == "i" else 1)
            step = 1 if frame.format.is_planar else frame.layout.nb_channels
            loud += [frame.time + index // step / frame.sample_rate for index in np.flatnonzero(level > 0.3)[:1]]
    return _find_onsets(loud)


def _find_onsets(times):
    onsets = []
    for moment in times:
        if not onsets or moment - onsets[-1] > 0.5:
            onsets.append(moment)
    return np.array(onsets)


def read_raw_frames(path, pix_fmt=None, filters="null"):
    """Return the bytes of each decoded frame, in the stored pixel format unless another is given."""
    converted = f"-pix_fmt {pix_fmt}" if pix_fmt else ""
    reading = "-noautorotate -apply_cropping codec -i"
    data = ffmpeg(reading, Path(path), f"-map 0:v:0 -vf {filters} -fps_mode passthrough {converted} -f rawvideo -")
    size = len(ffmpeg(reading, Path(path), f"-map 0:v:0 -frames:v 1 {converted} -f rawvideo -"))
    assert len(data) % size == 0
    return [data[start : start + size] for start in range(0, len(data), size)]


def as_bytes(frames):
    return [b"".join(plane.tobytes() for plane in planes) for planes in frames]


def read_audio(path, track=0):
    """Return one audio track's samples, as 32-bit integers."""
    return np.frombuffer(ffmpeg("-i", Path(path), f"-map 0:a:{track} -f s32le -"), "<i4")


def read_video_facts(path):
    with _open_file(path) as container:
        stream = container.streams.video[0]
        frame = next(container.decode(stream))
        return {
            "codec": stream.codec_context.codec.canonical_name,
            "size": (frame.width, frame.height),
            "pix_fmt": frame.format.name,
            "rate": Fraction(stream.guessed_rate),
            "aspect": stream.sample_aspect_ratio and Fraction(stream.sample_aspect_ratio),
            "colour": (frame.color_primaries, frame.color_trc, frame.colorspace, frame.color_range),
            "field_order": stream.codec_context.field_order,
            "rotation": frame.rotation,
        }


def read_frame_times(path):
    with _open_file(path) as container:
        return np.array([frame.time for frame in container.decode(video=0)])


def list_streams(path):
    """Return each stream's type, codec and tags; the file's tags; and its chapters. Keys are in lower case."""
    with _open_file(path) as container:
        listed = [
            (
                stream.type,
                stream.codec_context and stream.codec_context.codec.canonical_name,
                _lower_keys(stream.metadata),
            )
            for stream in container.streams
        ]
        chapters = [
            (chapter["metadata"]["title"], *(float(chapter[end] * chapter["time_base"]) for end in ("start", "end")))
            for chapter in container.chapters()
        ]
        return listed, _lower_keys(container.metadata), chapters


def list_files(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def list_processes(folder, patience=0.0):
    """Return the other processes that work in or under a folder, once they have had some seconds to end."""
    deadline = time.monotonic() + patience
    while True:
        found = []
        for link in Path("/proc").glob("[0-9]*/cwd"):
            with suppress(OSError):
                if int(link.parent.name) != os.getpid() and link.readlink().is_relative_to(folder):
                    found.append(int(link.parent.name))
        if not found or time.monotonic() >= deadline:
            return found
        time.sleep(0.05)


def _lower_keys(tags):
    return {key.lower(): value for key, value in tags.items()}


def _open_file(path):
    return av.open(f"file:{path}")


def write_dated_dv(path, dates):
    """Write raw PAL DV with a frame for each date: a datetime, or None for packs that cannot be read."""
    make_video(path, "-ac 2 -shortest", frames=len(dates), size="720x576", inputs=make_noise_input(len(dates) / 25))
    frames = np.fromfile(path, np.uint8).reshape(len(dates), 12, 150, 80)
    for frame, date in zip(frames, dates, strict=True):
        stamp = bytes.fromhex(f"{date:%d%m%y%S%M%H}" if date else "ff" * 6)
        for blocks, starts in ((slice(1, 3), range(6, 51, 8)), (slice(3, 6), range(3, 78, 5))):
            for packs in (frame[:, blocks, start : start + 5] for start in starts):
                packs[packs[..., 0] == 0x62, 2:] = list(stamp[:3])
                packs[packs[..., 0] == 0x63, 2:] = list(stamp[3:])
    frames.tofile(path)
    return Path(path)


def run_clock(start, frames, rate=25):
    """Return what a camera's clock shows at each frame of a recording."""
    return [(start + timedelta(seconds=frame / rate)).replace(microsecond=0) for frame in range(frames)]
