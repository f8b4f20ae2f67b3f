"""Knows a whole tape: its recordings, the blanks between them, and where one treatment must give way to another.

A home tape is a string of recordings from different cameras and decks. `index.py` makes a small record of each frame
in one pass, with the help of `blanks.py`. `segments.py` reads those records, and nothing else, to cut the tape up.
"""

from vidrestore.tape.index import INDEX_MARGIN, RECORD, Records, index_frames
from vidrestore.tape.segments import Span, TapeIndex

__all__ = ["INDEX_MARGIN", "RECORD", "Records", "Span", "TapeIndex", "index_frames"]
