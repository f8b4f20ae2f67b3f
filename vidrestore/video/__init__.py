"""Video files in and out: PyAV reads them, and ffmpeg, as a child process, writes them.

Imports point down this list:

- `reading/` turns a name into a `Source` and its frames. `writing/` turns frames into a file, with the source's
  audio, subtitles and tags. Neither imports the other.
- `timing/` interprets timestamps: frame rates, drifting clocks, splices, edit lists, and a file's true length.
- `demux`, `decode` and `streams` wrap libav's packets, pictures and stream metadata.
- `source`, `format`, `derived`, `decoded`, `pipe` and `timecode` hold the values that all of those share.
- `files/` knows names and bytes on the disk, and nothing of video.
"""
