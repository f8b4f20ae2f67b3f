"""Edges are covered or cut off exactly, and a letterbox does not ring."""

from fractions import Fraction

import av
import numpy as np
import pytest
from clips import write_clip
from drawn import pan, weave
from media import make_video
from PIL import Image
from scipy import ndimage

import vidrestore
from vidrestore.config.kernels import read_kernel
from vidrestore.damage.edges.finding import find_guard_rows, find_ragged_sides
from vidrestore.damage.edges.mattes import would_ring
from vidrestore.frames import Layout
from vidrestore.problem import Problem


def read_first_frame(path):
    """The first frame."""
    with av.open(str(path)) as file:
        frame = next(file.decode(video=0))
    kind = np.uint16 if "le" in frame.format.name else np.uint8
    return [np.frombuffer(p, kind).reshape(p.height, -1)[:, : p.width] for p in frame.planes]


def tape(path, **settings):
    """Head switching in the last 6 rows, and soft blanking of 8 columns on the left and 4 on the right."""
    inside = ndimage.gaussian_filter1d(np.pad(np.ones(180), (8, 4)), 1.0)
    frames = weave(16 + (pan(1, 4, (480, 192)) - 16) * inside)
    frames[:, -6:] = np.roll(frames[:, -6:], 16, axis=-1)
    return write_clip(path, frames, 1, flag="tff", **settings)


@pytest.mark.parametrize(
    ("pix_fmt", "crop"), [("yuv420p", (2, 5, 6, 3)), ("yuv422p10le", (1, 2, 2, 0)), ("yuv411p", (3, 0, 4, 8))]
)
def test_a_crop_keeps_every_other_sample_where_it_was(copy, pix_fmt, crop):
    source = make_video(
        "in.mkv", "-vf setsar=16/15,setfield=prog -c:v ffv1 -colorspace bt470bg", frames=2, pix_fmt=pix_fmt
    )
    copy(source, "out.mkv", "--crop", ",".join(map(str, crop)))
    top, bottom, left, right = crop
    assert read_first_frame("out.mkv")[0].shape == (48 - top - bottom, 64 - left - right)
    for cut, whole in zip(read_first_frame("out.mkv"), read_first_frame(source), strict=True):
        rest = whole[top * len(whole) // 48 :, left * whole.shape[1] // 64 :]
        assert np.array_equal(cut, rest[: len(cut), : cut.shape[1]])
    with av.open("out.mkv") as file:
        video = file.streams.video[0]
        assert (video.sample_aspect_ratio, video.codec_context.colorspace) == (Fraction(16, 15), 5)


def test_untagged_high_definition_keeps_its_colours_when_cut_below_720_rows(copy):
    copy(make_video("in.mkv", frames=1, size="32x720"), "out.mkv", "--crop", "80,80,0,0")
    with av.open("out.mkv") as file:
        assert file.streams.video[0].codec_context.colorspace == 1


@pytest.mark.parametrize(
    ("crop", "words"), [("0,0,3,0", "2 or 4"), ("2,0,0,0", "fields"), ("48,48,0,0", "leaves nothing")]
)
def test_a_crop_that_cannot_be_exact_is_refused(copy, crop, words):
    source = write_clip("in.mkv", weave(pan(1, 4)), flag="tff")
    assert words in copy(source, "out.mkv", "--crop", crop, status=2).err


@pytest.mark.parametrize(("levels", "black"), [("tv", 16), ("pc", 0)])
def test_cover_blacks_out_what_crop_cuts_off(copy, levels, black):
    source = tape("in.mkv", filters=f"setrange={levels}", options=f"-c:v ffv1 -color_range {levels}")
    copy(source, "covered.mkv", "--edges", "cover")
    assert "8 at the bottom, 10 at the left, 6 at the right" in copy(source, "cut.mkv", "--edges", "crop").err
    whole, covered, cut = (read_first_frame(name)[0] for name in (source, "covered.mkv", "cut.mkv"))
    assert np.array_equal(cut, whole[:-8, 10:-6])
    assert np.array_equal(covered, np.pad(cut, ((0, 8), (10, 6)), constant_values=black))


def test_a_crop_is_in_stored_pixels_and_shows_in_the_preview(run):
    flags = "--crop", "8,16,4,0", "--scale", 2, "--preset", "fast", "--kernel", "none"
    source = write_clip("in.mkv", pan(1, 2, (48, 64)))
    run("restore", source, "-o", "out.mkv", *flags)
    assert read_first_frame("out.mkv")[0].shape == (48, 120)
    run("restore", source, "--preview", "look.png", *flags)
    before, after = np.float32(Image.open("look.png").convert("L"))[20:48, :120], read_first_frame("out.mkv")[0][20:]
    assert np.corrcoef(before.ravel(), after.ravel())[0, 1] > 0.8


@pytest.mark.parametrize("turned", [False, True])
def test_deconvolution_does_not_ring_at_a_letterbox(turned):
    sharp = pan(1, 3)
    frames = ndimage.gaussian_filter(sharp, (0, 1.5, 1.5)) + np.random.default_rng(0).normal(0, 1, sharp.shape)
    frames[:, :24] = frames[:, -10:] = 16
    for picture in (frames, sharp):
        picture[:, 24] = (picture[:, 24] + 16) / 2
    axes = (0, 2, 1) if turned else (0, 1, 2)
    restored = vidrestore.deconvolve(np.uint8(frames.round()).transpose(axes), "gaussian:1.5", preset="fast")
    restored = restored.transpose(axes).astype(float)
    assert abs(restored[:, :24] - 16).max() <= 4 and (restored[:, -10:] == 16).all()
    errors = np.sqrt(np.square(restored - sharp).mean(axis=(0, 2)))
    assert max(errors[24:28].mean(), errors[-14:-10].mean()) < 3 * errors[32:-18].mean()


def test_a_subtitle_beside_the_picture_stays():
    frames = ndimage.gaussian_filter(pan(1, 12), (0, 1.5, 1.5))
    frames[:, -24:] = 16
    frames[5, -18:-10, 40:80] = 200
    restored = vidrestore.deconvolve(np.uint8(frames), "gaussian:1.5", preset="fast")
    assert restored[5, -16:-12, 44:76].mean() > 100
    assert (restored[4, -24:-8] == 16).all()


def test_each_field_is_continued_from_its_own_rows():
    fields = ndimage.gaussian_filter(pan(1, 6, speed=(0, 5)), (0, 1.5, 1.5))
    frames = weave(fields)
    frames[:, :13] = frames[:, -13:] = 16
    restored = vidrestore.deinterlace(np.uint8(frames.round()), "tff", "gaussian:1.5", preset="fast")
    errors = np.sqrt(np.square(restored - pan(1, 6, speed=(0, 5))).mean(axis=(0, 2)))
    assert (restored[:, :13] == 16).all() and (restored[:, -13:] == 16).all()
    assert max(errors[13:17].mean(), errors[-17:-13].mean()) < 3 * errors[24:-24].mean()


def test_head_switching_is_found_though_its_skew_varies():
    frames = pan(2, 6, (480, 704))
    assert find_guard_rows(frames, Layout()) == (0, 0)
    for frame, skew in zip(frames, (-57, -30, -44, -35, -51, -26), strict=True):
        frame[-7:] = np.roll(frame[-7:], skew, axis=1)
    assert find_guard_rows(frames, Layout()) == (0, 7)


def test_blanking_is_found_under_halos_but_a_pillarbox_is_not():
    frames = pan(2, 3, (96, 320))
    frames[..., :12] = 28, 27, 26, 28, 29, 27, 21, 18, 18, 26, 60, 100
    frames[..., -40:] = 16
    left, right = find_ragged_sides(frames, Layout(), (0, 0, 0, 0))
    assert 12 <= left <= 13 and right == 0


@pytest.mark.parametrize("late", [False, True])
def test_only_blanking_that_came_after_a_blur_would_ring(late):
    kernel, frames = read_kernel("gaussian:2"), pan(1, 3)
    frames = blur_frames(frames) if late else frames
    frames[:, -3:, :80] = 16  # a half line
    frames = frames if late else blur_frames(frames)
    assert would_ring(list(np.uint8(frames.round())), kernel, Problem()) == late


def blur_frames(frames):
    return ndimage.gaussian_filter(frames, (0, 2, 2))
