"""Kernels from files and formulas: each form reads as the right taps, or is refused with its cause."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from media import ffmpeg
from PIL import Image
from scipy import ndimage

from vidrestore.config.kernel_files import encode_kernel
from vidrestore.config.kernel_formulas import FORMULAS
from vidrestore.config.kernels import as_taps, read_kernel
from vidrestore.errors import UsageError

TAPS = np.array([[-0.125, 0.5, 0.25], [0, 0.25, 0.125]])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernels")

    def read(content, suffix=".txt", frame=None):
        path = folder / f"blur{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_kernel(str(path), frame)

    return read


def save_to_bytes(save, *arguments):
    stream = io.BytesIO()
    save(stream, *arguments)
    return stream.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "# by hand\n-0.125 0.5 0.25  # first row\n\n0 .25 1.25E-1",
        "-0.125,0.5,0.25\r\n0,0.25,0.125\r\n",
        "-0.125, 0.5, 0.25,\n0, 0.25, 0.125,\n,,\n",
        "\ufeff-0.125\t0.5\t0.25\n0\t0.25\t0.125\n",
        "sep=;\n-0,125;0,5;0,25\n0;0,25;0,125\n",
        "-0,125\t0,5\t0,25\n0\t0,25\t0,125\n",
        '"# a, b",,\n"-0,125","0,5","0,25"\n0,"0,25","0,125"\n',
        "[[\u22121, 4, 2],\n [0, 2, 1]]",
        "-1/8 1/2 1/4\n0 1/4 1/8",
        "-1,4,2\n0,2,1".encode("utf-16"),
    ],
)
def test_text_as_people_save_it(read, text):
    np.testing.assert_array_equal(read(text), TAPS)


@pytest.mark.parametrize("text", ["1,5;\n3;\n1,5;\n", "1,5;;\r\n3,0;;\r\n1,5;;", "1,5\t\n3,0\t\n1,5\t", "1,\n2,\n1,"])
def test_an_empty_last_column_adds_no_taps_and_splits_no_decimals(read, text):
    np.testing.assert_array_equal(read(text, ".csv"), [[0.25], [0.5], [0.25]])


def test_rows_that_end_in_semicolons_are_still_rows(read):
    np.testing.assert_array_equal(read("[1,3;\n2,2;]"), np.array([[1, 3], [2, 2]]) / 8)
    np.testing.assert_array_equal(read("-1,4,2;\n0,2,1;", ".csv"), TAPS)


@pytest.mark.parametrize("repeated", ["x ", "x,", "x\n", "\n", "x " * 2000 + "\n"], ids=lambda text: ascii(text[:3]))
def test_a_file_far_over_the_limit_is_refused_before_its_taps_are_read(read, repeated):
    with pytest.raises(UsageError, match="limit of 255"):
        read(repeated * (4_000_000 // len(repeated)))


def test_arrays_and_images(read):
    np.testing.assert_array_equal(read(save_to_bytes(np.save, 3 * TAPS), ".npy"), TAPS)
    grey = np.array([[10, 20, 0], [30, 0, 40]], np.uint8)
    for image in (Image.fromarray(grey), Image.fromarray(grey).convert("RGBA"), Image.fromarray(grey * np.uint16(300))):
        np.testing.assert_allclose(read(save_to_bytes(image.save, "png"), ".PNG"), grey / 100, rtol=1e-6)


@pytest.mark.parametrize(
    ("content", "suffix", "cause"),
    [
        ("", ".txt", "empty"),
        ("# only this\n", ".txt", "empty"),
        ("1 2 3\n4 5\n", ".txt", "line 2 has 2 taps, and line 1 has 3"),
        ("1 two 3", ".txt", "line 1: 'two' is not a number"),
        ("1,,3", ".csv", "a tap is missing"),
        ("1,2\n#DIV/0!,3", ".csv", "line 2: the spreadsheet's error #DIV/0! is not a number"),
        ("1 nan", ".txt", "NaN"),
        ("0.1 0.2 -0.3", ".txt", "sum to zero"),
        ("0,25 0,5 0,25", ".txt", "a comma could mark decimals"),
        ("0,25,0,5,0,25", ".csv", "a comma could mark decimals"),
        ("0,25\n0,5\n0,25", ".csv", "a comma could mark decimals"),
        ("1 " * 33, ".txt", "1x33 taps are larger than the frame"),
        ("1 " * 256, ".txt", "limit of 255"),
        ("1 2 1", ".png", "not an image"),
        (save_to_bytes(Image.new("RGB", (3, 3), "red").save, "png"), ".png", "colour"),
        (save_to_bytes(Image.new("L", (256, 1)).save, "png"), ".png", "limit of 255"),
        (save_to_bytes(np.save, np.ones((2, 2, 2))), ".npy", "3 dimensions"),
        (save_to_bytes(np.save, np.array([None])), ".npy", "not a NumPy array of numbers"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_bad_file_is_named_with_its_cause(read, content, suffix, cause):
    with pytest.raises(UsageError, match=f"blur{suffix}: .*{re.escape(cause)}"):
        read(content, suffix, frame=(32, 32))


def test_formulas():
    impulse = np.zeros((7, 7))
    impulse[3, 3] = 1
    np.testing.assert_allclose(read_kernel("Gaussian:1"), ndimage.gaussian_filter(impulse, 1, truncate=3), atol=1e-7)
    assert read_kernel("gaussian:0x1").shape == (1, 7)
    np.testing.assert_allclose(read_kernel("box:1x2"), [[0.25, 0.5, 0.25]])
    np.testing.assert_allclose(read_kernel("echo:2,0.25"), [[0, 0, 0.8, 0, 0.2]])
    assert 1 / read_kernel("disk:4").max() == pytest.approx(np.pi * 16, rel=0.01)
    np.testing.assert_allclose(read_kernel("motion:6,90"), read_kernel("motion:6").T)
    rising = read_kernel("motion:6,45")
    assert rising[1, -2] > 0 == rising[1, 1]
    assert [read_kernel(spec) for spec in ("None", "gaussian:0", [[0, 2, 0]])] == [None] * 3


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("gausian:1", "did you mean gaussian?"),
        ("gaussian", "expected gaussian:SIGMA"),
        ("gaussian:1,2", "a point for decimals"),
        ("gaussian:-1", "negative"),
        ("gaussian:1e9", "limit of 255"),
        ("missing.txt", "No such file"),
    ],
)
def test_a_bad_formula_is_named_with_its_cause(spec, cause):
    with pytest.raises(UsageError, match=f"{spec}: .*{re.escape(cause)}"):
        read_kernel(spec)


@settings(max_examples=40)
@given(arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(0.1, 9)))
def test_what_is_written_reads_back_bit_for_bit(read, taps):
    kernel = read_kernel(np.pad(taps, 1, constant_values=-1e-3))
    np.testing.assert_array_equal(read_kernel(as_taps(kernel)), kernel)
    for suffix in (".txt", ".csv", ".npy"):
        np.testing.assert_array_equal(read(encode_kernel(kernel, ["two\nlines; 1,5"], suffix), suffix), kernel)


def assert_kernel_or_our_error(reading):
    try:
        kernel = reading()
    except UsageError as error:
        assert str(error).startswith("kernel ")
    else:
        assert kernel is None or abs(kernel.sum(dtype=float) - 1) <= 2e-6 * np.abs(kernel).sum()


texts = st.lists(st.sampled_from([*'0123,;.-e/"#[]() \t\n', "1e308", "1e-320", "inf"])).map("".join)


@given(st.binary() | texts, st.sampled_from([".txt", ".txt", ".npy", ".png"]))
def test_any_file_gives_a_kernel_or_our_own_error(read, content, suffix):
    assert_kernel_or_our_error(lambda: read(content, suffix))


@given(st.sampled_from(list(FORMULAS)), st.lists(st.floats() | st.floats(-2, 9), max_size=3), st.sampled_from("x,"))
def test_any_formula_gives_a_kernel_or_our_own_error(name, numbers, separator):
    assert_kernel_or_our_error(lambda: read_kernel(f"{name}:{separator.join(map(str, numbers))}"))


SQUARE = np.array([[1, 2, 0], [3, 5, 1], [1, 2, 1]]) / 16
SQUARE_ROWS = [",".join(map(str, row)) for row in SQUARE]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(SQUARE.tolist()),
        json.dumps(SQUARE.tolist(), indent=2),
        str(SQUARE),
        str(SQUARE[None]),
        f"k = np.{SQUARE.astype(np.float32)!r}",
        str([list(row) for row in SQUARE]),
        "((1, 2, 0), (3, 5, 1), (1, 2, 1))",
        "{{1, 2, 0}, {3, 5, 1}, {1, 2, 1}};",
        "[1 2 0; 3 5 1; 1 2 1]",
        "[1 2 0\n 3 5 1\n 1 2 1]",
        "[1, 2, 0] [3, 5, 1] [1, 2, 1]",
        "\n".join(["0,1,2", *SQUARE_ROWS]),
        "\n".join(["1,2,3", *SQUARE_ROWS]),
        "\n".join(["-1,0,1", *SQUARE_ROWS]),
        "\n".join(['"V1","V2","V3"', *SQUARE_ROWS]),
        "\n".join(f"{number},{row}" for number, row in enumerate(SQUARE_ROWS)),
        ",0,1,2\n0,1,2,0\n1,3,5,1\n2,1,2,1",
        "\t0\t1\t2\n0\t1\t2\t0\n1\t3\t5\t1\n2\t1\t2\t1",
        '"","V1","V2","V3"\n"1",1,2,0\n"2",3,5,1\n"3",1,2,1',
    ],
)
def test_arrays_and_tables_keep_their_shape(read, text):
    np.testing.assert_array_equal(read(text, ".csv"), SQUARE)


@pytest.mark.parametrize("show", [str, repr, lambda taps: json.dumps(taps.tolist(), indent=1)])
@pytest.mark.parametrize("shape", [(12,), (13,), (53,), (1, 12), (3, 12), (12, 1)])
def test_a_row_that_was_wrapped_in_print_is_one_row(read, show, shape):
    taps = np.random.default_rng(1).uniform(0.1, 1, shape)
    np.testing.assert_allclose(read(show(taps)), np.atleast_2d(taps / taps.sum()), atol=1e-7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1,2\n1,2,1\n2,4,2\n1,2,1", "could be a table's header"),
        ("0\n0.25\n0.5\n0.25", "could be a table's header"),
        ("0,1,2,1\n1,2,4,2\n2,1,2,1", "could be a table's index"),
        ("[1; 2; 1]", "could end a row"),
        ("[1 2 3\n 3 2 1]", "one row that is wrapped"),
        ("[[[1, 2], [3, 4]], [[1, 2], [3, 4]]]", "one list of rows"),
        ("[[1, 2], [3, 4]", "one list of rows"),
        ("[[1, 2], 3]", "outside the rows' brackets"),
        ("[[1, 2], [3]]", "ragged"),
        ("[1 2 ... 2 1]", "not a number"),
    ],
)
def test_a_shape_that_is_in_doubt_is_refused(read, text, cause):
    with pytest.raises(UsageError, match=cause):
        read(text, ".csv")


@pytest.mark.parametrize("name", ["k.txt", "k.npy"])
def test_an_estimated_kernel_is_moved_to_the_enlarged_grid(run, name):
    random, (y, x), discs = np.random.default_rng(1), np.mgrid[:160, :240], np.full((160, 240), 120, np.uint8)
    for _ in range(60):
        discs[np.hypot(x - random.uniform(0, 240), y - random.uniform(0, 160)) < random.uniform(5, 25)] = (
            random.integers(30, 220)
        )
    ffmpeg("-f rawvideo -pix_fmt gray -s 240x160 -i - -c:v ffv1 clean.mkv", data=discs.tobytes() * 3)
    run("degrade", "clean.mkv", "-o", "in.mkv", "--kernel", "echo:8,0.25", "--sigma", 1)
    run("blind-estimate", "in.mkv", "-o", name, "--kernel-size", "1x25")
    run("nonblind", "in.mkv", "-o", "out.mkv", "--kernel", name, "--scale", 2, "--preset", "fast")
    used = np.array(json.loads(Path("out.mkv.json").read_text())["config"]["kernel"])
    np.testing.assert_allclose(used[:, ::2], read_kernel(name), atol=1e-6)
    assert not used[:, 1::2].any()
    assert "grid of scale 2" in run("nonblind", "-c", "out.mkv.json", "--scale", 3, "--print-config").err
