"""Merges several captures of one tape, so that what went wrong in only one playing is averaged out or left out.

The first capture defines the length, the position and the levels. Each other is aligned with it once:

1. `signatures` reduces every field to a thumbnail and the means of its lines.
2. `anchors` searches for the signs of the thumbnails' changes, which a still scene or a blank cannot mimic.
3. `matching` follows the offset between those by the Viterbi algorithm, on the scores of `comparing`. `runs` then
   settles which fields were dropped, repeated or lost.
4. `calibration` compares a few matched fields in full, for width, position, sharpness, levels and jitter.

`fields` then merges each frame from that alignment and the frame's counterparts alone. `placing` puts a counterpart on
the first's grid, and `levels` follows the drift of its levels. `lines` measures each line's shift between the captures,
and moves all to their mean place, where less jitter is left than in any. `combining` weighs each capture by its own
noise and by how far it strays from the median. Of two captures, the one that fits the surrounding lines is believed.

Noise and dropouts that are on the tape are in every capture. They are left to the stages that follow, as is the
rest of the jitter, whose size a merged frame carries with it.
"""
