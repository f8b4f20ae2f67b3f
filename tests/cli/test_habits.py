"""The command line's conventions: help, completion, colour, progress and usage errors."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import pytest
from clips import write_noisy_tape
from media import VIDRESTORE, list_files, make_video

from vidrestore.cli import console
from vidrestore.cli.app import vidrestore
from vidrestore.config.reading import load_config


def run_on_a_terminal(*arguments, **environment):
    """What a process writes to a terminal on its stderr."""
    termios = pytest.importorskip("termios")
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    environment = os.environ | {"NO_COLOR": ""} | environment
    with subprocess.Popen([*VIDRESTORE, *map(str, arguments)], stderr=theirs, env=environment):
        os.close(theirs)
        written = b""
        with suppress(OSError):  # the way that a terminal ends
            while block := os.read(ours, 4096):
                written += block
    os.close(ours)
    return written.decode()


@pytest.mark.parametrize("command", vidrestore.commands)
@pytest.mark.windows
def test_each_command_has_help_with_an_example(run, command):
    assert re.search(f"Examples?:\n +vidrestore {command} ", run(command, "--help").out)


def test_help_imports_nothing_heavy():
    done = subprocess.run([sys.executable, "-X", "importtime", *VIDRESTORE[1:], "restore", "-h"], capture_output=True)
    imported = set(done.stderr.decode().split())
    assert "click" in imported
    assert not imported & {"numpy", "numba", "cv2", "av", "onnxruntime", "matplotlib"}


@pytest.mark.windows
def test_version(run):
    assert run("--version").out == f"vidrestore {metadata.version('vidrestore')}\n"


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("dei", "deinterlace-deconv"), ("denoise --preset f", "fast"), ("denoise --prior hy", "hybrid"),
     ("restore --set stren", "strength=")],
)  # fmt: skip
def test_completion(typed, offered):
    asking = {"_VIDRESTORE_COMPLETE": "bash_complete", "COMP_WORDS": f"vidrestore {typed}"}
    environment = os.environ | asking | {"COMP_CWORD": str(len(typed.split()))}
    assert subprocess.run(VIDRESTORE, env=environment, capture_output=True, text=True).stdout == f"plain,{offered}\n"


def test_colour_is_for_terminals_unless_refused():
    assert "\x1b[31m" in run_on_a_terminal("denoise")
    assert run_on_a_terminal("denoise", NO_COLOR="1").startswith("error: Missing argument")


def test_a_terminal_gets_a_bar(here):
    shown = run_on_a_terminal("compare", make_video("a.mkv"), "a.mkv")
    assert re.search(r"100%.*10/10 \[00:\d\d<00:00, *[\d.]+(frame/s|s/frame)\]", shown)


@pytest.mark.windows
def test_a_log_gets_plain_lines_and_quiet_gets_none(copy, monkeypatch):
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_LINES", 0)
    outcome = copy(make_video("a.mkv"), "b.mkv")
    assert re.search(r"^a.mkv: 3 of 10 frames, [\d.]+ frames/s, 0:\d\d:\d\d left$", outcome.err, re.MULTILINE)
    assert not {"\r", "\x1b"} & set(outcome.err)
    assert outcome.out == copy("a.mkv", "c.mkv", "--quiet").err == ""


def test_the_first_run_explains_its_pause(here):
    command = [*VIDRESTORE, "degrade", make_video("a.mkv"), "-o", "b.mkv", "--kernel", "box:3", "--overwrite"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(here / "cache")}
    said = [subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr for _ in "12"]
    assert [text.count("first run only") for text in said] == [1, 0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("denoise a.mkv", "Missing option '-o'"),
        ("denoise a.mkv -o b.mkv --sigam 3", "--sigma"),
        ("denoise a.mkv -o b.mkv --sigma nan", "--sigma: expected a number or auto"),
        ("denoise a.mkv -o b.mkv --preset fats", "did you mean fast?"),
        ("denoise a.mkv -o b.mkv --prior welsh-tv", "did you mean welsch-tv?"),
        ("denoise a.mkv -o b.mkv --prior tv --solver cg", "these can: dbfb"),
        ("denoise a.mkv -o b.mkv --solver ppxa", "name a prior"),
        ("denoise a.mkv -o b.mkv --set strenght=1", "did you mean strength?"),
        ("denoise a.mkv -o b.mkv --set rate=field", "use deinterlace-deconv"),
        ("denoise a.mkv -o b.mkv --set guard_rows=40,8", "48 rows leave none"),
        ("denoise a.mkv -o b.mkv -c none.yaml", "none.yaml: No such file"),
        ("nonblind a.mkv -o b.mkv", "needs --kernel"),
        ("nonblind a.mkv -o b.mkv --kernel box:1x99", "larger than the frame"),
        ("denoise a.mkv -o b.mkv --report a.mkv --overwrite", "name an .html file"),
        ("denoise a.mkv -o b.mkv --report nowhere/r.html", "folder does not exist"),
        ("denoise - -o b.mkv --report r.html", "pipe"),
        ("restore a.mkv --preview a.gif", "name a .png or an .mp4"),
        ("blind-estimate a.mkv -o k.png", "negative taps"),
        ("blind-estimate a.mkv -o a.mkv --overwrite", "the output is the input"),
        ("blind-estimate a.mkv -o k.txt --kernel-size 1x99", "larger than the frame"),
        ("degrade a.mkv -o b.mkv --sigma nan", "not a number"),
        ("degrade a.mkv -o a.mkv --overwrite", "the output is the input"),
        ("compare a.mkv a.mkv -o a.mkv --overwrite", "the output is the input"),
    ],
)
def test_wrong_usage_gets_one_line_and_leaves_nothing(run, here, words, message):
    make_video("a.mkv", frames=2)
    outcome = run(*words.split(), status=2)
    outcome.fails_with(2, message)
    assert list_files(here) == ["a.mkv"]


def test_a_name_cannot_steer_the_terminal(run):
    run("inspect", "a\x1b[2J\nb.mkv", status=None).fails_with(1, r"a\x1b[2J\nb.mkv")


@pytest.mark.windows
def test_the_printed_config_is_a_config_and_later_wins(run, here):
    (here / "c.yaml").write_text("preset: best\nsigma: 1\nstrength: 0.5\n")
    printed = run(
        "denoise", "--sigma", 3, "--set", "sigma=2", "--set", "strength=0.7", "-c", "c.yaml", "--print-config"
    )
    (here / "printed.yaml").write_text(printed.out)
    config = load_config(here / "printed.yaml")
    assert (config.preset, config.strength, config.sigma) == ("best", 0.7, 3)


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[2].glob("configs/*.yaml")), ids=lambda path: path.stem)
def test_each_example_config_runs(run, path):
    output = Path("out.txt" if path.stem == "blind-estimate" else "out.mkv")
    run(path.stem, write_noisy_tape("tape.mkv", 3), "-o", output, "-c", path, "--preset", "fast")
    assert output.stat().st_size


@pytest.mark.parametrize(
    ("words", "status", "last"),
    [
        ("denoise a.mkv -o b.mkv --sigam 1", 2, "error: "),
        ("denoise a.mkv -o b.mkv --sigma 0 --report r.html", 0, "Report: "),
    ],
)
def test_ranks_speak_with_one_voice(here, words, status, last):
    make_video("a.mkv")
    launcher = Path(sys.executable).with_name("mpiexec")
    done = subprocess.run(
        [launcher, "-n", "2", *VIDRESTORE, *words.split()], capture_output=True, text=True, timeout=300
    )
    lines = done.stderr.splitlines()
    assert (done.returncode, len(lines)) == (status, len(set(lines)))
    assert lines[-1].startswith(last)
