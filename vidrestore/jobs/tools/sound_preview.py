"""The preview of `--enhance sound`: a few seconds before and after, as spectrograms and, in a video, to be heard."""

import math
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from vidrestore.frames import Planes
from vidrestore.jobs import display
from vidrestore.plan import Plan
from vidrestore.sound.enhancing import enhance_recording
from vidrestore.sound.findings import describe_treatment
from vidrestore.sound.spectra import Samples
from vidrestore.sound.spectrogram import draw_spectrogram
from vidrestore.sound.storage import StoredSound
from vidrestore.video.files.paths import PARTIAL, report_os_errors
from vidrestore.video.format import VideoFormat
from vidrestore.video.reading.sound import read_sound
from vidrestore.video.source import Source
from vidrestore.video.timecode import format_time
from vidrestore.video.writing.audio_filters import PEAK_LIMITER
from vidrestore.video.writing.channels import list_channels, pick_channels
from vidrestore.video.writing.ffmpeg import Ffmpeg

_SECONDS = 20  # that are treated around the moment
_MAX_CHANNELS = 2
_BLACK = 16
_WHITE = 235
_NEUTRAL_CHROMA = 128


@dataclass(frozen=True)
class SoundPreview:
    """The same few seconds as (channels, samples), by their labels: as they were, and then as each plan treats them."""

    rate: int
    versions: dict[str, Samples]
    summary: str

    def draw_images(self, size: tuple[int, int]) -> list[Image.Image]:
        """Return a labelled spectrogram of each version."""
        greys = (255 * draw_spectrogram(samples, self.rate, *size) for samples in self.versions.values())
        images = (Image.fromarray(grey.astype(np.uint8)).convert("RGB") for grey in greys)
        return [display.add_label(image, label) for image, label in zip(images, self.versions, strict=True)]

    def draw_frames(self, video: VideoFormat) -> Iterator[Planes]:
        """Yield the spectrograms side by side, under a line that crosses each while it is played."""
        layout, sides = video.layout, []
        for samples in self.versions.values():
            luma = _BLACK + (_WHITE - _BLACK) * draw_spectrogram(samples, self.rate, video.width, video.height)
            others = (luma if layout.rgb else np.full(shape, _NEUTRAL_CHROMA) for shape in video.plane_shapes[1:])
            sides.append(tuple(layout.to_stored(plane.astype(np.float32)) for plane in (luma, *others)))
        still = display.place_side_by_side(sides, list(self.versions), video)
        white = layout.to_stored(np.full((1, 1), _WHITE, np.float32))
        count = math.ceil(sum(samples.shape[1] for samples in self.versions.values()) * video.rate / self.rate)
        for number in range(count):
            marked = still[0].copy()
            marked[:, number * marked.shape[1] // count :][:, :2] = white
            yield marked, *still[1:]

    def add_to_video(self, name: str, silent_seconds: float) -> None:
        """Give a written preview its sound: silence while the pictures are shown, and then each version in turn."""
        channels, path = len(next(iter(self.versions.values()))), Path(name).absolute()
        silence = np.zeros((channels, round(silent_seconds * self.rate)), np.float32)
        with report_os_errors(name), tempfile.TemporaryDirectory(PARTIAL, dir=path.parent) as work:
            with Path(work, "sound.raw").open("wb") as file:
                StoredSound(file, self.rate, channels).write(0, np.hstack([silence, *self.versions.values()]))
            inputs = ["-i", f"file:{path}", "-f", "f32le", "-ar", str(self.rate), "-ch_layout", f"{channels}c"]
            outputs = ["-c:v", "copy", "-af", PEAK_LIMITER, "-c:a", "aac", "-b:a", "256k", f"heard{path.suffix}"]
            Ffmpeg(None, [*inputs, "-i", "sound.raw", *outputs], f"{name}: cannot be written", Path(work)).finish()
            Path(work, outputs[-1]).replace(path)


def preview_sound(source: Source, plans: Mapping[str, Plan], frame: int) -> SoundPreview | None:
    """Return the sound around a frame under each plan, or None if no plan enhances it, or there is none."""
    configs = {label: plan.problem.config for label, plan in plans.items()}
    if not (source.path and list_channels(source) and any(config.enhance.sound for config in configs.values())):
        return None
    plan = next(iter(plans.values()))
    numbers = plan.problem.config.output.channels
    picked = pick_channels(source, numbers) if numbers else list_channels(source)
    stream, rate = picked[0][0], picked[0][0].sample_rate
    frames = next((span.frames for span in plan.spans if frame in span.frames), range(source.frames or frame + 1))
    first, moment, end = (float(number / source.format.rate) for number in (frames.start, frame, frames.stop))
    start = max(min(moment - _SECONDS / 2, end - _SECONDS), first)
    samples = read_sound(source, stream, start, min(_SECONDS, end - start))
    samples = samples[[place for owner, place in picked if owner == stream][:_MAX_CHANNELS]]
    if not samples.size:
        return None
    results, summary, shown = {}, "", range(0)
    for label, config in configs.items():
        sound, is_shared = StoredSound.from_samples(samples, rate), config.output.profile == "share"
        finding, comparison = enhance_recording(sound, range(len(sound)), config.enhance.sound, is_shared)
        if config.enhance.sound and not shown:
            summary = describe_treatment([finding])
            shown = range(comparison.start, comparison.start + comparison.before.shape[1])
        results[label] = sound
    time = format_time(source.time_of(0) + start + shown.start / rate)
    versions = {f"Sound before, {time}": samples[:, shown.start : shown.stop]}
    versions |= {label: sound.read(shown) for label, sound in results.items()}
    return SoundPreview(rate, versions, f"{summary}, in the seconds around {time}")
