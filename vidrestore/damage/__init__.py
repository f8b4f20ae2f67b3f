"""Every kind of damage, in the order in which it is undone. `degrade` does it in the reverse order."""

from typing import Any

from vidrestore.damage.blur import Blur
from vidrestore.damage.colour import ColourSmear
from vidrestore.damage.composite import Composite
from vidrestore.damage.compression import CompressionArtefacts
from vidrestore.damage.dropouts import Dropouts
from vidrestore.damage.dv import LostDvBlocks
from vidrestore.damage.edges import EdgeArtefacts
from vidrestore.damage.flicker import Flicker
from vidrestore.damage.jitter import LineJitter
from vidrestore.damage.kind import Kind
from vidrestore.damage.noise import SignalNoise
from vidrestore.damage.scan import ScanLines
from vidrestore.damage.scratches import Scratches
from vidrestore.damage.tracking import Tracking
from vidrestore.problem import Problem

KINDS: tuple[Kind[Any], ...] = (
    LostDvBlocks(),
    EdgeArtefacts(),
    CompressionArtefacts(),
    ScanLines(),
    Tracking(),
    LineJitter(),
    Scratches(),
    Dropouts(),
    Flicker(),
    Composite(),
    SignalNoise(),
    ColourSmear(),
    Blur(),
)


def list_running_kinds(problem: Problem) -> list[Kind[Any]]:
    """Return the kinds whose repair the stream passes through, in order."""
    return [kind for kind in KINDS if kind.is_running(problem)]
