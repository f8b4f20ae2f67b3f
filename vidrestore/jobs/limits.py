"""Refuses a job that is over a limit from its input's headers, before the tape is read or indexed."""

from dataclasses import replace

from vidrestore.config.input_output import MAX_FRAME_RATE, MIN_FRAME_RATE
from vidrestore.config.kernels import check_size, read_kernel
from vidrestore.config.schema import Config, is_auto
from vidrestore.config.stretches import list_stretches
from vidrestore.config.values import prefix_errors
from vidrestore.damage.edges import compute_cropped_shape, plan_trims
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.jobs.footage import plan_file
from vidrestore.problem import Problem
from vidrestore.video.files.stamp import take_stamp
from vidrestore.video.format import MAX_SIDE
from vidrestore.video.reading.probe import probe
from vidrestore.video.source import Source
from vidrestore.video.timing.drift import correct_clock_drift
from vidrestore.video.timing.gaps import find_long_gaps, note_gaps
from vidrestore.video.timing.packet_count import count_packets
from vidrestore.video.writing.target import Target
from vidrestore.video.writing.write import check_single_image

_HDR_TRANSFERS = ("smpte2084", "arib-std-b67")
_MAX_CAMERA_RATE = 100_000  # frames a second, for the outputs whose clocks are finer than Matroska's milliseconds


def open_whole_source(name: str, config: Config, output: str | None = None) -> Source:
    """Return a source within the limits, with its stamp. Its length and clock are exact, which may take a pass."""
    stamp = take_stamp(name)
    source = check_limits(probe(name, config), config, output)
    return replace(correct_clock_drift(count_packets(source)), stamp=stamp)


def check_limits(source: Source, config: Config, output: str | None = None) -> Source:
    """Return the source with a note on each long gap, or refuse to restore it with these settings."""
    target = Target(output or f"any.{config.output.ending}", source.format, config.output)
    _check_rate(source, target)
    _check_colour_correction(source, config)
    check_sizes(source, config)
    check_single_image(target, source.frames or 0)
    return check_gaps(source, config)


def check_sizes(source: Source, config: Config) -> None:
    """Refuse a crop or a kernel that does not fit the frame, and a scale that makes the frame too large."""
    video = source.format
    shape = video.height, video.width
    cropped = plan_trims(Problem(video.layout, config, None, None, config.scale), (0, 0, 0, 0), shape, False).cropped
    enlarged = [(rows * config.scale, columns * config.scale) for rows, columns in video.plane_shapes]
    if config.edges == "crop" and max(enlarged[0]) > MAX_SIDE:  # only a look at the edges can settle it
        unscaled = replace(config, scale=1, kernel="none", chroma_kernel="none", stretches=())
        cropped = plan_file("restore", source, unscaled).problem.cropped
    check_output_shape(compute_cropped_shape(enlarged[0], cropped, config.scale), config.scale)
    for each in (config, *(stretch.config for stretch in list_stretches(config))):
        for kernel, frame in ((each.kernel, enlarged[0]), (each.chroma_kernel, enlarged[-1])):
            if not is_auto(kernel):
                read_kernel(kernel, frame, config.scale)
        if each.kernel_size != "auto" and is_auto(each.kernel):
            with prefix_errors("kernel_size"):
                check_size(each.kernel_size, shape)


def check_output_shape(shape: tuple[int, int], scale: int) -> None:
    """Refuse output frames of so many rows and columns, if they are over the limit."""
    if max(shape) > MAX_SIDE:
        raise UsageError(f"scale {scale} gives frames of {shape[1]}x{shape[0]}, over the limit of {MAX_SIDE} a side")


def check_gaps(source: Source, config: Config) -> Source:
    """Return the source with a note on each long gap in its timestamps, and refuse one over `input.longest_gap`."""
    gaps = find_long_gaps(source)
    for gap in gaps:
        if gap.stop - gap.start > config.input.longest_gap:
            raise VidrestoreError(
                f"{source.name}: {gap}, a gap that would take {gap.frames} repeated frames to fill; {gap.advice}; "
                f"--set input.longest_gap={gap.stop - gap.start + 1:.0f} fills it"
            )
    return note_gaps(source, gaps)


def _check_colour_correction(source: Source, config: Config) -> None:
    if config.enhance.colour and source.track.pipe:
        raise UsageError(f"{source.name}: --enhance colour reads the tape twice, so it cannot come from a pipe")
    if config.enhance.colour and source.format.colour.transfer in _HDR_TRANSFERS:
        raise UsageError(f"{source.name}: --enhance colour is not for HDR video, whose white is not the top level")


def _check_rate(source: Source, target: Target) -> None:
    rate, highest = float(source.format.rate), MAX_FRAME_RATE if target.piece_kind == "mkv" else _MAX_CAMERA_RATE
    if not MIN_FRAME_RATE / 2 <= rate <= highest:  # fields that are woven halve the rate
        raise VidrestoreError(
            f"{source.name}: its rate of {rate:g} frames a second is outside the limits of {MIN_FRAME_RATE} to "
            f"{highest}; --set input.frame_rate=N gives the true one"
        )
