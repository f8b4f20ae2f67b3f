# vidrestore denoise clip.mkv -o restored.mkv -c configs/denoise.yaml
#
# Remove noise and keep a little of the grain. Interlaced input stays interlaced.

preset: balanced     # fast, balanced or best
sigma: auto          # luma's noise in 8-bit levels, at any bit depth
chroma_sigma: auto   # tape's chroma is often the noisier
strength: 0.8        # the share of the noise that is removed
