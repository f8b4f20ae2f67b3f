# vidrestore deinterlace-deconv tape.mkv -o restored.mkv -c configs/deinterlace-deconv.yaml
#
# A tape that is soft along its rows: deinterlace, denoise and sharpen it as one problem.

preset: balanced         # fast, balanced or best
field_order: auto        # measured for each shot; or tff, bff
rate: field              # a frame for each field; `frame` keeps the tape's rate
kernel: gaussian:0x0.8   # no blur down the columns, a sigma of 0.8 pixels along the rows
sigma: auto              # the noise in 8-bit levels; 0 with `kernel: none` keeps the source's lines
