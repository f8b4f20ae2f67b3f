# vidrestore restore tape.mkv -o restored.mkv -c configs/restore.yaml
#
# `restore` decides all of this from the pictures. Each key overrides one decision.

preset: balanced    # fast, balanced or best
field_order: auto   # or tff, bff, progressive
rate: frame         # keep the tape's frame rate; `field` doubles it, `film` undoes 3:2 pulldown
kernel: none        # do not look for a blur
sharpness: 1.5      # crisper than the tape; 1 is as crisp, and 0 the smoothest
strength: 0.8       # leave a fifth of the grain
