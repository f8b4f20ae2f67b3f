"""Every kind of damage, in the order in which it is undone. `degrade` does it in the reverse order."""

from vidrestore.damage.blur import Blur
from vidrestore.damage.colour import ColourSmear
from vidrestore.damage.composite import Composite
from vidrestore.damage.compression import CompressionArtefacts
from vidrestore.damage.dropouts import Dropouts
from vidrestore.damage.edges import EdgeArtefacts
from vidrestore.damage.flicker import Flicker
from vidrestore.damage.jitter import LineJitter
from vidrestore.damage.kind import Kind
from vidrestore.damage.noise import SignalNoise
from vidrestore.damage.scan import ScanLines

KINDS: tuple[Kind, ...] = (
    EdgeArtefacts(),
    CompressionArtefacts(),
    ScanLines(),
    LineJitter(),
    Dropouts(),
    Flicker(),
    Composite(),
    SignalNoise(),
    ColourSmear(),
    Blur(),
)
