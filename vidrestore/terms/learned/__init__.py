"""The presets' prior: a small network that weighs candidates for each part of a picture and adds a correction."""
