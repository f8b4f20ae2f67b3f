"""A key for each kind of damage that can be repaired. `degrade` takes its flag for that kind from here too."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal

from vidrestore.config.setting import declare_setting

Mode = Literal["auto", "on", "off"] | None
"""Unset is `auto` under `restore`, and `off` under the other commands."""


def _declare_repair(help: str, simulated: str | None = None, most: float = 0) -> Any:
    """Return the field of one kind of damage. `simulated` says what `degrade` does with an amount up to `most`."""
    return field(default=None, metadata={**declare_setting(None, help).metadata, "simulated": simulated, "most": most})


@dataclass(frozen=True)
class Repairs:
    """Whether each kind of damage is repaired: where it is found, everywhere, or never."""

    dropouts: Mode = _declare_repair(
        "Dropouts on tape, and dust, hairs and blotches on film.",
        "Add this many dropouts to each field of 720x480, or specks of dirt to each frame.",
        1000,
    )
    jitter: Mode = _declare_repair(
        "Lines that start early or late.", "Shift the lines by this many pixels, as a sigma.", 8
    )
    flicker: Mode = _declare_repair(
        "Brightness or hue that jumps from picture to picture.",
        "Make the brightness and the hue jump by about this many levels.",
        50,
    )
    composite: Mode = _declare_repair(
        "Dot crawl and rainbows.", "Pass through a composite decoder that leaves this share of the colour in luma.", 1
    )
    colour: Mode = _declare_repair(
        "Colour that is smeared, late or low.",
        "Smear the colour by this sigma in luma pixels, and make it late, low and streaky to match.",
        16,
    )
    compression: Mode = _declare_repair(
        "Blocks and mosquito noise.", "Pass through MPEG-2 with this quantiser, from 1 to 31.", 31
    )
    tracking: Mode = _declare_repair(
        "A band of snow, fields that jump, a top that flags, and the torn rows at the bottom.",
        "Mistrack: add a drifting noise band of this many rows, jumps, a flagging top and torn last rows.",
        200,
    )
    scratches: Mode = _declare_repair(
        "Light or dark lines down a film.", "Draw this many scratches, which last and wander.", 30
    )
    dv: Mode = _declare_repair("Blocks that a DV deck has marked as unreadable.")


REPAIRS = {member.name: member.metadata for member in fields(Repairs)}
SIMULATED = {name: key for name, key in REPAIRS.items() if key["simulated"]}
"""The kinds that `degrade` can make."""
