"""A file, damaged on purpose."""

from dataclasses import replace

from vidrestore.config.kernels import read_kernel
from vidrestore.config.schema import Config, is_auto
from vidrestore.damage.kind import Damage
from vidrestore.degrade import degrade_frames
from vidrestore.errors import UsageError
from vidrestore.jobs.limits import check_gaps
from vidrestore.jobs.passes import report_early_endings, show_progress
from vidrestore.jobs.progress import Reporter
from vidrestore.video.files.paths import check_output
from vidrestore.video.reading.log import ReadLog
from vidrestore.video.reading.probe import probe
from vidrestore.video.reading.read import read
from vidrestore.video.writing.target import Target
from vidrestore.video.writing.write import describe_losses, write_video


def degrade_file(name: str, output: str, damage: Damage, config: Config, overwrite: bool, reporter: Reporter) -> int:
    """Write the damaged file, with the config's kernel and scale, and give the exit status."""
    if is_auto(config.kernel):
        raise UsageError("degrade needs a kernel's formula or file, not auto")
    source = check_gaps(probe(name, config), config)
    check_output(output, [name], overwrite)
    clean, scale = source.format, config.scale
    if min(clean.width, clean.height) < scale:
        raise UsageError(f"{name}: {clean.width}x{clean.height} pixels are too few to shrink {scale} times")
    damage = replace(damage, kernel=read_kernel(config.kernel, (clean.height, clean.width)), scale=scale)
    damaged = replace(clean, width=clean.width // scale, height=clean.height // scale)
    if damage.interlace:
        damaged = replace(damaged, rate=clean.rate / 2, field_order=damage.interlace)

    for line in describe_losses(source, Target(output, damaged, config.output)):
        reporter.warn(f"{name}: {line}")

    log = ReadLog()
    frames = show_progress(read(source, log=log), name, source.frames, reporter)
    with write_video(output, damaged, config.output, streams_from=source, overwrite=overwrite) as write:
        for frame in degrade_frames(frames, clean.layout, damage):
            write(frame)
    return report_early_endings([(name, log)], reporter)
