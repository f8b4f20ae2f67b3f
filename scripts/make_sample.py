"""Make sample_data/sample.mkv: a pan over one photograph, with another sliding across it and a caption.

No network was trained on either photograph.
"""

import subprocess
from pathlib import Path

import cv2
import imageio_ffmpeg
import numpy as np
from training import sources

WIDTH, HEIGHT, FRAMES, FINER = 352, 288, 30, 3
ROOT = Path(__file__).resolve().parent.parent


def placed(picture: np.ndarray, centre: tuple[float, float], zoom: float, degrees: float) -> np.ndarray:
    """A picture with its middle at `centre` of the frame, drawn FINER times too large."""
    middle = (picture.shape[1] / 2, picture.shape[0] / 2)
    matrix = cv2.getRotationMatrix2D(middle, degrees, zoom * FINER)
    matrix[:, 2] += np.multiply(centre, FINER) - middle
    return cv2.warpAffine(picture, matrix, (WIDTH * FINER, HEIGHT * FINER), flags=cv2.INTER_CUBIC).astype(np.float32)


def frame(rocket: np.ndarray, cat: np.ndarray, time: int) -> bytes:
    """One frame, as 4:2:0."""
    scene = placed(rocket, (215 - 1.3 * time, 146 - 0.2 * time), 0.74 + 0.001 * time, 0)
    pose = (82 + 1.9 * time, 72 + 9 * np.sin(time / 7)), 0.33, 7 - 0.4 * time
    scene = scene * (1 - placed(np.ones_like(cat, np.float32), *pose)) + placed(cat, *pose)
    large = scene.clip(0, 255).astype(np.uint8)
    cv2.putText(large, "vidrestore sample", (42, 822), cv2.FONT_HERSHEY_SIMPLEX, 1.9, (245, 245, 245), 3, cv2.LINE_AA)
    small = cv2.resize(large, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA)
    return cv2.cvtColor(small, cv2.COLOR_BGR2YUV_I420).tobytes()


def main() -> None:
    rocket, cat = (sources.photograph(ROOT / "build/train", "scikit-image", name) for name in ("rocket.", "chelsea."))
    command = [
        imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y", "-f", "rawvideo", "-pix_fmt", "yuv420p",
        "-s", f"{WIDTH}x{HEIGHT}", "-r", "50", "-i", "pipe:", "-vf", "setfield=prog,setsar=1", "-c:v", "ffv1",
        "-level", "3", "-fflags", "+bitexact", f"file:{ROOT / 'sample_data/sample.mkv'}",
    ]  # fmt: skip
    subprocess.run(command, input=b"".join(frame(rocket, cat, time) for time in range(FRAMES)), check=True)


if __name__ == "__main__":
    main()
