"""Every public function and every kind of damage has an example in its docstring, and the example is true."""

import doctest
import inspect

import pytest
from clips import write_noisy_tape

import vidrestore
from vidrestore.damage import KINDS

FUNCTIONS = [item for name in vidrestore.__all__ if inspect.isfunction(item := getattr(vidrestore, name))]
PACKAGES = [inspect.getmodule(type(kind)) for kind in KINDS]


@pytest.mark.parametrize("documented", FUNCTIONS + PACKAGES, ids=lambda item: item.__name__)
def test_the_example_gives_what_it_shows(documented, here):
    (example,) = doctest.DocTestFinder(recurse=False, exclude_empty=False).find(documented)
    if "tape.mkv" in example.docstring:
        write_noisy_tape("tape.mkv")
    assert any(line.want for line in example.examples), "the docstring has no example with a result"
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
