"""What was found in a recording's sound, and done to it. Levels are mean squares, in dB of full scale."""

from collections.abc import Sequence
from dataclasses import dataclass

from vidrestore.findings import join_words

_MIN_AUDIBLE_LEVEL = -66.0
_MAX_AUDIBLE_DEPTH = 38.0  # dB under the whole sound
_MIN_AUDIBLE_CLICK_RATE = 0.5  # a second
_MIN_AUDIBLE_CLICKS = 4


@dataclass(frozen=True)
class Tone:
    """Hum or a whistle: its frequency, its level, the `seconds` in which it was treated, and its harmonics' number."""

    hertz: float
    level: float
    seconds: float
    harmonics: int = 1


@dataclass(frozen=True)
class ChannelFinding:
    """One channel's own level, the faults that were treated in it, and the level of its `hiss`."""

    level: float
    hum: tuple[Tone, ...]
    whistle: Tone | None
    hiss: float | None
    clicks: int

    @property
    def has_faults(self) -> bool:
        return bool(self.hum or self.whistle or self.hiss is not None or self.clicks)


@dataclass(frozen=True)
class SoundFinding:
    """A recording's length and channels. For sharing it has its `loudness` in LUFS, and its `gain` in dB."""

    seconds: float
    channels: tuple[ChannelFinding, ...]
    loudness: float | None = None
    gain: float = 0.0

    @property
    def is_changed(self) -> bool:
        return bool(self.gain) or any(channel.has_faults for channel in self.channels)


def describe_treatment(findings: Sequence[SoundFinding]) -> str:
    """Return what was done to some recordings, with the worst figure of each fault."""
    channels = [channel for finding in findings for channel in finding.channels]
    hums = sorted((hum for channel in channels for hum in channel.hum), key=lambda hum: hum.level)
    worst_hums = {round(hum.hertz, -1): hum.level for hum in hums}
    faults = [f"hum at {hertz:.0f} Hz ({level:.0f} dB)" for hertz, level in sorted(worst_hums.items())]
    if whistles := [channel.whistle.level for channel in channels if channel.whistle]:
        faults.append(f"line whistle ({max(whistles):.0f} dB)")
    if hisses := [channel.hiss for channel in channels if channel.hiss is not None]:
        faults.append(f"hiss ({max(hisses):.0f} dB)")
    if clicks := sum(max(channel.clicks for channel in finding.channels) for finding in findings):
        faults.append("1 click" if clicks == 1 else f"{clicks} clicks")
    words = f"reduced {join_words(faults)}" if faults else "no hum, whistle, hiss or clicks found"
    if gains := sorted(finding.gain for finding in findings if finding.gain):
        ends = dict.fromkeys(f"{gain:+.1f}" for gain in (gains[0], gains[-1]))
        words += f"; loudness changed by {' to '.join(ends)} dB"
    return words


def list_audible_faults(findings: Sequence[SoundFinding]) -> list[str]:
    """Return the names of the faults that a listener would notice."""
    heard = dict.fromkeys(("hum", "line whistle", "hiss", "clicks"), False)
    for finding in findings:
        limit = max(_MIN_AUDIBLE_LEVEL, max(channel.level for channel in finding.channels) - _MAX_AUDIBLE_DEPTH)
        for channel in finding.channels:
            heard["hum"] |= any(hum.level > limit for hum in channel.hum)
            heard["line whistle"] |= channel.whistle is not None and channel.whistle.level > limit
            heard["hiss"] |= channel.hiss is not None and channel.hiss > limit
            heard["clicks"] |= channel.clicks >= max(_MIN_AUDIBLE_CLICKS, _MIN_AUDIBLE_CLICK_RATE * finding.seconds)
    return [name for name, is_heard in heard.items() if is_heard]
