"""Work ahead is bounded, stops with its reader, and hands on its errors."""

from itertools import count, islice

import pytest

from vidrestore.parallel.background import prefetch_items


def test_no_more_than_a_few_items_are_made_ahead_and_closing_stops_the_maker():
    made, closed = [], []

    def numbers():
        try:
            for number in count():
                made.append(number)
                yield number
        finally:
            closed.append(True)

    items = prefetch_items(numbers(), 3)
    assert list(islice(items, 10)) == list(range(10))
    items.close()
    assert closed and len(made) <= 15


def test_an_error_comes_after_the_items_before_it():
    items = prefetch_items((1 // number for number in (1, 0)), 3)
    assert next(items) == 1
    with pytest.raises(ZeroDivisionError):
        next(items)
