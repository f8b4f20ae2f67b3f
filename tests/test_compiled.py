"""A cached loop is loaded without numba's compiler, which later loops can still use, and never if damaged."""

import shutil
import subprocess
import sys

import numba

from vidrestore import compiled as compiler
from vidrestore.compiled import loop

PROGRAM = """
import sys
import numpy as np
from vidrestore.compiled import loop

@loop
def middle(values):
    return np.ptp(values) / 2 + np.zeros(2)

@loop
def twice(values):
    return 2 * middle(values)

print(middle(np.arange(5.0)), "scipy.linalg" in sys.modules)
if sys.argv[1:]:
    print(twice(np.arange(5.0)))
"""


def test_the_second_run_spares_the_compiler_and_can_still_compile(here):
    (here / "program.py").write_text(PROGRAM)
    runs = [subprocess.check_output([sys.executable, "program.py", *more], text=True) for more in ([], ["more"])]
    assert runs == ["[2. 2.] True\n", "[2. 2.] False\n[4. 4.]\n"]


def test_a_damaged_cache_is_compiled_again_and_mended(here, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(here))

    def halved(value):
        return value / 2

    def is_cached():
        compiled = loop(halved)
        assert compiled(3.0) == 1.5
        return bool(compiled.stats.cache_hits)

    def flipped(data):
        return data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :]

    assert not is_cached()
    for ending in ("nbc", "nbi"):
        for damage in (lambda data: b"", lambda data: data[:-9], lambda data: bytes(len(data)), flipped):
            (path,) = here.rglob(f"*.{ending}")
            path.write_bytes(damage(path.read_bytes()))
            assert not is_cached() or (ending, damage) == ("nbi", flipped)
            assert is_cached()


def test_an_edit_to_a_loop_in_another_file_is_noticed(here):
    shutil.copy(compiler.__file__, here)
    head = "from compiled import loop\n"
    (here / "outer.py").write_text(f"{head}from inner import inner\n@loop\ndef outer(): return inner()\nprint(outer())")
    for answer in ("1", "22"):
        (here / "inner.py").write_text(f"{head}@loop\ndef inner(): return {answer}")
        assert subprocess.check_output([sys.executable, "outer.py"], text=True) == f"{answer}\n"
