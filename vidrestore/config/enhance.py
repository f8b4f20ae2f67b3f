"""A key for each enhancement: a change to what may have been filmed that way, which runs only when asked for."""

from dataclasses import dataclass, fields

from vidrestore.config.setting import declare_setting


@dataclass(frozen=True)
class Enhancements:
    """The amount of each enhancement, from 0 for none to 1 for all that is measured."""

    colour: float = declare_setting(
        0.0, "How much of each shot's cast, fading and poor contrast to correct, from 0 to 1.", low=0, high=1
    )
    steady: float = declare_setting(0.0, "How much of the weave and shake to take out, from 0 to 1.", low=0, high=1)
    sound: float = declare_setting(
        0.0, "How much of the hum, whistle, hiss and clicks to take out, from 0 to 1.", low=0, high=1
    )


ENHANCEMENTS = tuple(member.name for member in fields(Enhancements))
