from fractions import Fraction

import numpy as np
import pytest
from media import ffmpeg

from vidrestore.frames import Layout
from vidrestore.jobs.display import convert_to_rgb, multiply_width, place_side_by_side, turn_upright
from vidrestore.video.format import ColourTags, VideoFormat


@pytest.mark.parametrize(("matrix", "range"), [("bt709", "tv"), ("smpte170m", "tv"), ("bt470bg", "pc")])
def test_colours_match_ffmpeg(matrix, range):
    planes = np.random.default_rng(0).integers(80, 176, (3, 16, 16), np.uint8)
    convert = f"-vf setparams=colorspace={matrix}:range={range} -sws_flags accurate_rnd+full_chroma_int -pix_fmt rgb24"
    theirs = ffmpeg("-f rawvideo -pix_fmt yuv444p -s 16x16 -i pipe:", convert, "-f rawvideo -", data=planes.tobytes())
    ours = convert_to_rgb(
        list(planes.astype(np.float32)), VideoFormat(16, 16, colour=ColourTags(matrix=matrix, range=range))
    )
    np.testing.assert_allclose(ours.ravel(), np.frombuffer(theirs, np.uint8).astype(int), atol=1)


def test_each_field_keeps_its_own_colour():
    red = np.float32([[240] * 4, [128] * 4] * 2)
    planes = [np.full((8, 8), 100, np.float32), np.full((4, 4), 128, np.float32), red]
    rgb = convert_to_rgb(planes, VideoFormat(8, 8, Layout(chroma_step=(2, 2))), interlaced=True)
    assert (rgb[0::2, :, 0] == 255).all()
    assert (rgb[1::2, :, 0] == rgb[1::2, :, 2]).all()


def test_a_picture_is_shown_upright_in_its_aspect():
    rgb = np.zeros((576, 720, 3), np.uint8)
    rgb[0, -1] = 255
    image, aspect = turn_upright(rgb, VideoFormat(720, 576, aspect=Fraction(16, 15), rotation=90))
    assert (image.size, image.getpixel((0, 0)), aspect) == ((576, 720), (255, 255, 255), pytest.approx(3 / 4))


def test_odd_frames_side_by_side_fit_their_format():
    video = VideoFormat(13, 9, Layout(10, (2, 2)))
    frame = tuple(np.full(shape, 512, np.uint16) for shape in video.plane_shapes)
    joined = place_side_by_side([frame, frame], ["a name wider than the frame", "b\n"], video)
    assert tuple(plane.shape for plane in joined) == multiply_width(video).plane_shapes
    assert (frame[0] == 512).all()
