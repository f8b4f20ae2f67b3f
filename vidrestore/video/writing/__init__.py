"""Writing an output with ffmpeg.

A `target` describes the output. `depth` rounds each frame, `encode` writes runs of frames as pieces of video alone, and
`mux` joins the pieces with the source's other streams. `write` drives those steps, and gives the file its name last.

The choices are made in `codecs` (pixel format and encoder arguments), `options` (the
user's own ffmpeg options), `other_streams`, `channels`, `audio_filters` and `dv_audio`. `ffmpeg` runs the program.
"""
