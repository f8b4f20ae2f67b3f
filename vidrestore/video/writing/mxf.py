"""What an .mxf takes: DNxHR, or DNxHD for interlaced 1080, at television's rates."""

from fractions import Fraction

from vidrestore.errors import UsageError
from vidrestore.video.format import VideoFormat
from vidrestore.video.writing.target import Target

_MIN_DNXHR_WIDTH = 256
_MIN_DNXHR_HEIGHT = 120
_INTERLACED_SIZE = (1920, 1080)
_RATES = {Fraction(rate) for rate in (24, 25, 30, 48, 50, 60)} | {
    Fraction(1000 * rate, 1001) for rate in (24, 30, 48, 60)
}
_DNXHD_BIT_RATE = "185M"  # names the 10-bit profile, whose frames have a fixed size: 220 Mb/s at NTSC's rate


def build_dnx_arguments(format: VideoFormat) -> list[str]:
    """Return the options of ffmpeg's `dnxhd` encoder for 10-bit 4:2:2. Its DNxHR cannot be interlaced."""
    return ["-b:v", _DNXHD_BIT_RATE, "-flags:v", "+ildct"] if format.interlaced else ["-profile:v", "dnxhr_hqx"]


def check_mxf_format(target: Target) -> None:
    """Refuse frames that an .mxf cannot hold, and say what can."""
    format, name = target.format, target.name
    if format.rate not in _RATES:
        raise UsageError(f"{name}: MXF has no rate of {float(format.rate):.5g} frames a second; write a .mov")
    if format.rotation or format.mirrored:
        raise UsageError(f"{name}: MXF cannot say that a picture is rotated or mirrored; write a .mov")
    if target.chosen_encoder:
        return
    if format.interlaced and (format.width, format.height) != _INTERLACED_SIZE:
        raise UsageError(f"{name}: interlaced frames go into an .mxf only with --size 1920x1080; or write a .mov")
    if format.width < _MIN_DNXHR_WIDTH or format.height < _MIN_DNXHR_HEIGHT:
        least = f"{_MIN_DNXHR_WIDTH}x{_MIN_DNXHR_HEIGHT}"
        raise UsageError(f"{name}: DNxHR needs frames of {least} or more; use --size, or write a .mov")
