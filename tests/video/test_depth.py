"""A result is rounded once, at the depth that its output stores."""

import numpy as np
import pytest
from media import FFV1, make_video, read_raw_frames

NOISY = f"-vf noise=alls=14:allf=t {FFV1}"


def read_code_values(name, dtype="<u2", pixel_format=None):
    return np.frombuffer(b"".join(read_raw_frames(name, pixel_format)), dtype).astype(int)


@pytest.mark.parametrize(
    ("source", "output", "flags"),
    [
        ("yuv422p", "out.mkv", ("--set", "output.pixel_format=yuv422p10le")),
        ("yuv411p", "out.mkv", ("--set", "output.pixel_format=yuv422p10le")),
        ("yuv420p", "out.y4m", ("--set", "output.pixel_format=yuv420p12le")),
        ("gray", "out.mkv", ("--set", "output.pixel_format=gray16le")),
    ],
)
def test_a_deeper_output_uses_its_lowest_bits(run, source, output, flags):
    make_video("in.mkv", NOISY, frames=3, pix_fmt=source)
    run("denoise", "in.mkv", "-o", output, "--preset", "fast", *flags)
    assert np.bincount(read_code_values(output) % 4).min() > 0.15 * len(read_code_values(output))


def test_prores_is_given_ten_bits(run):
    make_video("in.mkv", NOISY, frames=2, pix_fmt="yuv422p")
    run("denoise", "in.mkv", "-o", "out.mov", "--preset", "fast", "--set", "output.encoder=v210")
    assert np.bincount(read_code_values("out.mov") % 4).min() > 0.15 * len(read_code_values("out.mov"))


def test_both_depths_are_roundings_of_one_picture(run):
    make_video("in.mkv", NOISY, frames=3, pix_fmt="yuv422p")
    job = ("denoise", "in.mkv", "--preset", "fast", "--sharpness", 2, "--set", "guard_rows=2,4", "--edges", "cover")
    run(*job, "-o", "8.mkv")
    run(*job, "-o", "16.mkv", "--set", "output.pixel_format=yuv422p16le")
    assert abs(read_code_values("16.mkv").clip(0, 255 * 256) / 256 - read_code_values("8.mkv", np.uint8)).max() <= 0.502


@pytest.mark.parametrize(("source", "output", "factor"), [("yuv420p", "yuv420p10le", 4), ("gray", "gray16le", 257)])
def test_untouched_samples_keep_their_level_in_video_range_and_in_full_range(copy, source, output, factor):
    make_video("in.mkv", frames=2, pix_fmt=source)
    copy("in.mkv", "out.mkv", "--set", f"output.pixel_format={output}")
    np.testing.assert_array_equal(read_code_values("out.mkv"), factor * read_code_values("in.mkv", np.uint8))


def test_a_shallower_output_is_the_nearest_code_with_no_dither(copy):
    make_video("in.mkv", frames=2, pix_fmt="yuv420p10le")
    copy("in.mkv", "out.mkv", "--set", "output.pixel_format=yuv420p")
    assert abs(read_code_values("out.mkv", np.uint8) - read_code_values("in.mkv").clip(0, 1020) / 4).max() <= 0.5


def test_dv_s_colour_stays_in_place_when_it_is_made_finer(copy):
    ramp = "-vf format=yuv411p,geq=lum=128:cb=16+8*X:cr=128,setparams=chroma_location=topleft"
    make_video("in.mkv", f"{ramp} {FFV1}", frames=1, pix_fmt="yuv411p")
    copy("in.mkv", "out.mkv", "--set", "output.pixel_format=yuv422p10le")
    blue = read_code_values("out.mkv")[64 * 48 :][:32] / 4
    np.testing.assert_allclose(blue[4:-4], 16 + 4 * np.arange(4, 28), atol=0.5)
