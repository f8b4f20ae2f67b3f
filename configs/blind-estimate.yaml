# vidrestore blind-estimate tape.mkv -o ghost.txt -c configs/blind-estimate.yaml
#
# Look for a television ghost: a blur along the rows, with an echo up to 26 pixels away.

kernel_size: 1x53   # rows x columns; `auto` chooses the support
start: 00:00:00     # sample from here on, to pass over colour bars or a leader
