"""Interpreting timestamps, so that frames come at a constant rate and audio stays in sync.

For reading, `frame_rate` finds a stream's rate, often one of the `standard_rates`; `frame_numbers` maps timestamps to
frames; and `drift` corrects that map for a capture computer's clock. For writing, `splices` and `edit_lists` find what
copied audio needs in order to follow the picture. Times are exact fractions of a second.
"""
