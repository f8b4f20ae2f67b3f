"""`--try KEY=A,B,C`: a config for each value of one key, for a preview to show side by side."""

from vidrestore.config.reading import apply_assignment
from vidrestore.config.schema import Config
from vidrestore.config.stretches import VARYING_KEYS
from vidrestore.config.values import prefix_errors
from vidrestore.errors import UsageError

_MOST_VALUES = 6


def list_trials(config: Config) -> dict[str, Config]:
    """Return each value's config by its label, such as "sharpness=2". Values that hold commas are parted by `;`."""
    if not config.trial:
        return {}
    key, _, listed = (part.strip() for part in config.trial.partition("="))
    values = [value.strip() for value in listed.split(";" if ";" in listed else ",")]
    with prefix_errors("--try"):
        if not all(values) or len(values) > _MOST_VALUES:
            raise UsageError(f"expected a key and up to {_MOST_VALUES} values, such as sharpness=0,1,2")
        trials = {f"{key}={value}": apply_assignment(config, f"{key}={value}") for value in values}
        can_vary = key.partition(".")[0] in (*VARYING_KEYS, "enhance")
        if not can_vary or any(own.edges == "crop" != config.edges for own in trials.values()):
            raise UsageError(f"{key} cannot be shown side by side, since it changes the output's size, rate or format")
    return trials
