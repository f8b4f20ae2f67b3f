"""Film at any cadence: frames that a transfer repeated or blended to fill another rate.

Home film of 16 or 18 frames a second is repeated to fill 25 or 30 frames, or 50 or 60 fields, and a standards converter
mixes the two nearest pictures. Either way a speck of dirt lasts for several pictures, so the later stages are given the
film's own frames instead.

`model` says how well a rate, a method and a phase explain a few slots, which are fields or whole frames. `fitting`
finds the rate and the method in the samples, and `tracking` follows the phase along the stream and refuses what is
video. `gathering` makes a picture of each film frame, by `unblending`, and mixes the restored ones again, so that the
output moves as the input did. For the film's own speed, `timing` lists its frames and gives each once.

A cartoon on twos or threes has the cadence of a film of 12 or 8 frames a second. It is left as it is, since what is
drawn on one cel alone would pass for dirt.
"""
