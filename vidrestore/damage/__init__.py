"""Every kind of damage, in the order in which it is undone. `degrade` does it in the reverse order."""

from vidrestore.damage.blur import Blur
from vidrestore.damage.colour import Colour
from vidrestore.damage.composite import Composite
from vidrestore.damage.compression import Compression
from vidrestore.damage.dropouts import Dropouts
from vidrestore.damage.edges import Edges
from vidrestore.damage.flicker import Flicker
from vidrestore.damage.jitter import Jitter
from vidrestore.damage.kind import Kind
from vidrestore.damage.noise import SignalNoise
from vidrestore.damage.scan import ScanLines

KINDS: tuple[Kind, ...] = (
    Edges(),
    Compression(),
    ScanLines(),
    Jitter(),
    Dropouts(),
    Flicker(),
    Composite(),
    SignalNoise(),
    Colour(),
    Blur(),
)
