"""Make sample_data/sample.mkv: a pan over one photograph, with another sliding across it and a caption.

No network was trained on either photograph.
"""

import argparse
import subprocess
from pathlib import Path

import cv2
import imageio_ffmpeg
import numpy as np
from training import sources

WIDTH = 352
HEIGHT = 288
SUPERSAMPLING = 3
ROOT = Path(__file__).resolve().parent.parent


def place_picture(picture: np.ndarray, centre: tuple[float, float], zoom: float, degrees: float) -> np.ndarray:
    """Return a picture with its middle at `centre` of the frame, supersampled."""
    middle = (picture.shape[1] / 2, picture.shape[0] / 2)
    matrix = cv2.getRotationMatrix2D(middle, degrees, zoom * SUPERSAMPLING)
    matrix[:, 2] += np.multiply(centre, SUPERSAMPLING) - middle
    return cv2.warpAffine(
        picture, matrix, (WIDTH * SUPERSAMPLING, HEIGHT * SUPERSAMPLING), flags=cv2.INTER_CUBIC
    ).astype(np.float32)


def draw_frame(rocket: np.ndarray, cat: np.ndarray, time: int) -> bytes:
    """Return one frame, as 4:2:0."""
    scene = place_picture(rocket, (215 - 1.3 * time, 146 - 0.2 * time), 0.74 + 0.001 * time, 0)
    pose = (82 + 1.9 * time, 72 + 9 * np.sin(time / 7)), 0.33, 7 - 0.4 * time
    scene = scene * (1 - place_picture(np.ones_like(cat, np.float32), *pose)) + place_picture(cat, *pose)
    large = scene.clip(0, 255).astype(np.uint8)
    cv2.putText(large, "vidrestore sample", (42, 822), cv2.FONT_HERSHEY_SIMPLEX, 1.9, (245, 245, 245), 3, cv2.LINE_AA)
    small = cv2.resize(large, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA)
    return cv2.cvtColor(small, cv2.COLOR_BGR2YUV_I420).tobytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "sample_data/sample.mkv")
    parser.add_argument("--work", type=Path, default=ROOT / "build/train", help="where the photographs are kept")
    parser.add_argument("--frames", type=int, default=30)
    options = parser.parse_args()
    rocket, cat = (sources.load_photograph(options.work, "scikit-image", name) for name in ("rocket.", "chelsea."))
    command = [
        imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y", "-f", "rawvideo", "-pix_fmt", "yuv420p",
        "-s", f"{WIDTH}x{HEIGHT}", "-r", "50", "-i", "pipe:", "-vf", "setfield=prog,setsar=1", "-c:v", "ffv1",
        "-level", "3", "-fflags", "+bitexact", f"file:{options.output}",
    ]  # fmt: skip
    subprocess.run(command, input=b"".join(draw_frame(rocket, cat, time) for time in range(options.frames)), check=True)


if __name__ == "__main__":
    main()
