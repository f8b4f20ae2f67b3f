"""`--enhance sound`: measures a recording's hum, line whistle, clicks, hiss and loudness, and treats what it finds.

| module | its job |
| --- | --- |
| `enhancing` | runs the others over a recording, block by block |
| `findings` | what was found and done, as JSON and in words |
| `hum_search`, `hum` | finds a comb of lasting lines; rebuilds its waveform, to be subtracted |
| `clicks`, `whistle`, `hiss`, `loudness` | each measures and treats one thing |
| `storage`, `spectra`, `paths` | samples in a file; short-time spectra; tracking |

Each channel is treated by itself, since a fault is often on one alone. Nothing is delayed or resampled, and a channel
in which nothing is found keeps its samples.

ffmpeg's filters are used only for limiting peaks. Its notches cannot follow a drift and take the programme with the
hum, and its other filters must be told the noise's level and treat clean sound too.
"""
