"""Ranks get the frames around their runs from each other, whatever the lengths and wherever the input ends."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, pairwise

from hypothesis import given
from hypothesis import strategies as st

from vidrestore.parallel.link import make_local_links
from vidrestore.parallel.margins import read_with_margins, widen_range
from vidrestore.parallel.shares import OPEN


def run_exchange(runs, margin, length):
    """Each rank's frames, and how often each frame was read."""
    reads = []

    def read(numbers):
        for number in range(numbers.start, min(numbers.stop, length)):
            reads.append(number)
            yield number

    with ThreadPoolExecutor(len(runs)) as ranks:
        got = ranks.map(
            lambda own, link: list(read_with_margins(read, own, margin, link)), runs, make_local_links(len(runs))
        )
        return list(got), Counter(reads)


@given(st.integers(0, 9), st.lists(st.integers(1, 12), max_size=4), st.integers(1, 8), st.integers(0, 70))
def test_each_rank_gets_its_run_and_its_margins(start, lengths, margin, length):
    runs = [range(*ends) for ends in pairwise([*accumulate(lengths, initial=start), OPEN])]
    for own, frames in zip(runs, run_exchange(runs, margin, length)[0], strict=True):
        context = widen_range(own, margin)
        assert frames == list(range(context.start, min(context.stop, length)))


def test_no_frame_is_read_twice_where_the_runs_are_as_long_as_the_margin():
    assert run_exchange([range(20), range(20, 25), range(25, 33), range(33, OPEN)], 5, 50)[1] == Counter(range(50))
