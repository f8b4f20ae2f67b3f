"""A config reads the same however it is spelt or saved, and a mistake in it is named."""

import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vidrestore.config import shell
from vidrestore.config.printing import to_mapping, to_yaml
from vidrestore.config.reading import KEYS, from_mapping, load_config
from vidrestore.config.schema import Config
from vidrestore.errors import UsageError

CLEAN = "# Bande numérisée\npreset: balanced\nsigma: 0.001\nkernel_size: 1x53\nstart: 90.5\n"
EXPECTED = Config(preset="balanced", sigma=0.001, kernel_size=(1, 53), start=90.5)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "tape.yaml"

    def load(content, *arguments):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, *arguments)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ending_reads_the_same(load, encoding, ending):
    assert load(CLEAN.replace("\n", ending).encode(encoding)) == EXPECTED


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("0.001", "1e-3"),
        ("0.001", '"0.001"'),
        ("balanced", "Balanced"),
        ("kernel_size", "kernel-size"),
        ("kernel_size", "Kernel Size"),
        ("1x53", "[1, 53]"),
        ("1x53", "1 X 53"),
        ("90.5", "1:30.5"),
        ("90.5", "00:01:30.500"),
        (": ", ":\t"),
        (": ", ":\u00a0"),
    ],
)
def test_other_spellings_read_the_same(load, clean, typed):
    assert load(CLEAN.replace(clean, typed)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sigam: 3", "unknown key 'sigam'; did you mean sigma?"),
        ("preset: balansed", "preset: expected fast, balanced or best, not 'balansed'; did you mean balanced?"),
        ("sigma: 1\nSigma: 2", "line 2: the key 'sigma' is repeated, after line 1"),
        ("sigma: .nan", "sigma: expected a number or auto, not '.nan'"),
        ("sigma: NaN", "sigma: expected a number or auto, not 'NaN'"),
        ("sigma: 2,5", "decimal point, as 2.5"),
        ("sigma: [2]", "sigma: expected a number or auto"),
        ("sigma:", "sigma: expected a number or auto, not nothing"),
        ("scale: 2.5", "scale: expected a whole number"),
        ("strength: 1.5", "strength: 1.5 is over the limit of 1"),
        ("kernel_size: 1x301", "kernel_size: 301 is over the limit of 255"),
        ("duration: 0", "duration: must be more than 0"),
        ("sigma:3", "a space after the colon"),
        ("sigma: [3", "line 1: not valid YAML"),
        ("model: 3", "model is a section"),
        ("gain: 3", "did you mean model.gain?"),
        ("model: {gain: 1}\nmodel.gain: 2", "'model.gain' is repeated"),
        pytest.param("# " + "x" * (1 << 20), "limit of 1 MB", id="large"),
        pytest.param("[" * 600, "limit of 8 levels", id="deep"),
        ("kernel: &a [*a]", "aliases"),
    ],
)
def test_a_mistake_names_the_file_and_the_cause(load, text, message):
    with pytest.raises(UsageError, match=f"tape.yaml: .*{re.escape(message)}"):
        load(text)


def test_a_config_swollen_by_aliases_is_refused(load):
    lines = ["a0: &a0 1"] + [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 60)}]" for n in range(1, 7)]
    with pytest.raises(UsageError, match="limit of 200000 values"):
        load("\n".join(lines))


def test_later_wins(load):
    config = load("sigma: 1\nscale: 2\npreset: best", ["sigma=2", "scale=3"], {"sigma": "3", "preset": None})
    assert (config.preset, config.scale, config.sigma) == ("best", 3, 3)


@pytest.mark.parametrize("use", ["*a", "{*a : 1}"], ids=["values", "keys"])
def test_long_text_repeated_by_aliases_is_refused(load, use):
    with pytest.raises(UsageError, match="characters, once its aliases are expanded"):
        load(f"sigma: [&a {'x' * 20_000}, {', '.join([use] * 300)}]")


def test_an_empty_file_is_the_defaults(load):
    assert load("# nothing\n") == Config()


def test_a_kernel_file_is_found_beside_its_config(tmp_path):
    (tmp_path / "ghost.txt").write_text("1 1")
    (tmp_path / "tape.yaml").write_text("kernel: ghost.txt")
    assert load_config(tmp_path / "tape.yaml").kernel == str(tmp_path / "ghost.txt")


def test_what_is_printed_or_stored_reads_back(load):
    config = load_config(None, ["kernel=[[0.25, 1e-7], [0.5, 0.25]]", "guard_rows=2,6", "prior=tv", "model.gain=2"])
    assert config.kernel == ((0.25, 1e-7), (0.5, 0.25))
    assert load(to_yaml(config, ["a comment\nof two lines"])) == config
    assert load(json.dumps({"sidecar_version": 1, "config": to_mapping(config), "log": "x" * (2 << 20)})) == config
    assert from_mapping(to_mapping(Config())) == Config()


values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.sampled_from(["auto", "1x3", "1:2:3"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=4,
)
fragments = st.sampled_from([*KEYS, *"[]{}:,-&*!|>?%#'\"\\\n\t 01e.a", ": ", "---\n", "<<", "!!binary ", "\\UFFFFFFFF"])


@given(
    st.binary()
    | st.lists(fragments).map("".join)
    | st.dictionaries(st.sampled_from(list(KEYS)), values, max_size=2).map(json.dumps)
)
def test_the_reader_gives_a_config_that_reads_back_or_one_line_of_our_own(load, content):
    try:
        config = load(content)
    except UsageError as error:
        assert "\n" not in str(error)
    else:
        assert from_mapping(to_mapping(config)) == config


def test_numpy_numbers_are_numbers():
    config = from_mapping({"sigma": np.float32(2.5), "kernel_size": (np.int64(1), np.uint8(53))})
    assert (config.sigma, config.kernel_size) == (2.5, (1, 53))


TITLE = "No\u00ebl\u00a0! \u22125\u202f\u200b\t\u3000x"


@pytest.mark.parametrize("form", ["'{}'", "{}", "|-\n\t\t{}", ">- \u00a0\n\t\t{}", "'{}'\u00a0# a\tnote"])
def test_a_value_keeps_every_character_while_the_layout_is_tidied(load, form):
    options = f'-metadata "title={TITLE}"'
    config = load(f"sigma:\u00a02\u200b\noutput:\n\toptions:\t{form.format(options)}\n\x1a")
    assert (config.sigma, config.output.options) == (2, options)
    assert shell.split(config.output.options) == ["-metadata", f"title={TITLE}"]


@given(st.text(" \t\n:#ab.\u00a0\u2212\u200b\ufeff\x85\u2028"))
def test_any_name_survives_being_printed_and_stored(load, text):
    config = from_mapping({"kernel": f"{text}k.txt{text}"})
    assert config.kernel == f"{text}k.txt{text}"
    assert load(to_yaml(config)) == config
    assert load(json.dumps({"sidecar_version": 1, "config": to_mapping(config)}, ensure_ascii=False)) == config


def test_numbers_and_options_that_were_pasted_from_a_page_still_work(load):
    config = load("kernel: [[\u22121,\u00a04]]\noutput.options: \u2212an\u00a0\u2212crf\u00a014\u00a0-tune film")
    assert config.kernel == ((-1, 4),)
    assert shell.split(config.output.options) == ["-an", "-crf", "14", "-tune", "film"]


def test_a_comment_in_another_encoding_does_not_spoil_a_value(load):
    assert load("# \u00e9\n".encode("cp1252") + "kernel: \u00e9.txt".encode()).kernel == "\u00e9.txt"
