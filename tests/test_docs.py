"""The manual's examples run, and its reference is the code's."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from clips import write_clip, write_noisy_tape
from drawn import pan
from media import FFV1

from vidrestore.config.kernel_formulas import FORMULAS
from vidrestore.config.kernels import read_kernel
from vidrestore.config.reading import load_config

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/**/*.md"))]
REFERENCE = (ROOT / "docs/reference.md").read_text()
ENCODERS = {".mkv": FFV1, ".avi": FFV1, ".mov": "-c:v prores", ".mp4": "-c:v libx264", ".ts": "-c:v mpeg2video -q 2"}
ENCODERS[".mxf"] = "-c:v mpeg2video -q 2 -bf 0"
OUTPUT_FLAGS = ("-o", "--output", "--preview", "--report", ">")


def blocks(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def make_inputs(words):
    """A tiny tape for each video or folder that a command reads, and that no earlier example has written."""
    for before, word in zip(["", *words], words, strict=False):
        path = Path(word, "tape.mkv") if word.endswith("/") else Path(word.replace("*", "tape"))
        if path.suffix in ENCODERS and before not in OUTPUT_FLAGS and "$" not in word and not path.exists():
            write_noisy_tape(path, 4, (64, 112), options=ENCODERS[path.suffix])


def run_shell(script, run):
    """Plain commands run in this process, which saves its start-up. Anything more goes to the shell as it stands."""
    lines = [words for line in script.replace("\\\n", " ").splitlines() if (words := shlex.split(line, comments=True))]
    if all(words[0] in ("vidrestore", "make", "pip", "pipx") and not {"|", ">", "<"} & set(words) for words in lines):
        for words in (words for words in lines if words[0] == "vidrestore"):
            make_inputs(words)
            run(*words[1:])
    elif any("vidrestore" in words for words in lines):
        make_inputs([word.rstrip(";") for words in lines for word in words])
        environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        subprocess.run(["bash", "-e", "-o", "pipefail", "-c", script], env=environment, check=True)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, run, here):
    for folder in ("configs", "scripts"):
        (here / folder).symlink_to(ROOT / folder)
    names = {}
    for language, text in blocks(page):
        if language == "sh":
            run_shell(text, run)
        elif language == "python":
            exec(text, names)
        else:
            (here / "example.yaml").write_text(text)
            assert load_config(here / "example.yaml") != load_config()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / name if name else page).read_text(), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_has_the_flags_and_keys_of_the_code():
    done = subprocess.run([sys.executable, ROOT / "scripts/reference.py", "--check"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_reference_has_every_formula():
    examples = re.findall(rf"`(({'|'.join(FORMULAS)}):[^`]+)`", REFERENCE)
    assert {name for example, name in examples if read_kernel(example) is not None} == set(FORMULAS)


def test_the_reference_has_every_json_field(run):
    tape = write_noisy_tape("tape.mkv", 2)
    fields = [*json.loads(run("inspect", tape, "--json").out), *json.loads(run("compare", tape, tape, "--json").out)]
    assert [field for field in fields if f"`{field}`" not in REFERENCE.partition("## JSON")[2]] == []


def test_the_demo_shows_a_gain(here):
    clean = write_clip("clean.mkv", pan(0, 8))
    done = subprocess.run([sys.executable, ROOT / "scripts/demo.py", clean], capture_output=True, text=True, check=True)
    assert float(re.search(r"a gain of ([-\d.]+) dB", done.stdout)[1]) > 3
    assert (here / "out/report.html").exists()
