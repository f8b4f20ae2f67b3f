# vidrestore nonblind clip.mkv -o restored.mkv -c configs/nonblind.yaml
#
# Undo a known blur. The kernel may also be a formula such as disk:2.5, or a file beside this one.

preset: balanced   # fast, balanced or best
kernel:            # rows of taps, which are scaled to sum to 1
  - [1, 2, 1]
  - [2, 4, 2]
  - [1, 2, 1]
scale: 1           # 2 to 4 also enlarge the picture; the kernel is then on the output's grid
