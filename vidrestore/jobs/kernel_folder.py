"""`--kernel FOLDER`: gives each tape the kernel that `blind-estimate` wrote for it."""

import os
from dataclasses import replace
from pathlib import Path

from vidrestore.config.schema import Config
from vidrestore.errors import UsageError
from vidrestore.jobs.inputs import find_inputs


def name_kernel_file(folder: str, relative: Path) -> Path:
    """Return where the kernel of a video lies, given its place in the folder of tapes."""
    return Path(folder, f"{relative}.txt")


def choose_own_kernel(config: Config, input: str) -> Config:
    """Return the config with this input's own kernel file, if its kernel is a folder.

    The tapes' folder may have been named at any depth, so the longest end of the input's path that matches counts.
    """
    folder = config.kernel
    if not (isinstance(folder, str) and folder not in ("auto", "none") and os.path.isdir(folder)):
        return config
    name = find_inputs([input])[0].relative
    parents = Path(os.path.abspath(input)).parent.parts[1:]
    places = (name_kernel_file(folder, Path(*parents[depth:], name)) for depth in range(len(parents) + 1))
    if own := next((place for place in places if place.is_file()), None):
        return replace(config, kernel=str(own))
    raise UsageError(f"{input}: {folder} holds no {name_kernel_file('', name)}; run blind-estimate on this tape first")
