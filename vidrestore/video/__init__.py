"""ffmpeg in and out, and the facts of a file's streams."""
