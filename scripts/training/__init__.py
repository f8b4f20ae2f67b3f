"""The parts of `scripts/train.py` and `scripts/train_blur.py`.

- Clean clips: `sources` fetches photographs and videos, `drawings` draws more, and `clips` sets them in motion.
  `events` and `decoys` add what a network must not be fooled by.
- Damage: `damage` (blur and noise), `encoding` (real codecs), `channel` and `luma_path` (tape decks).
- What to train: a `recipe` for each network, in `presets` (with `examples`), `colour`, `composite` and `dropouts`.
- How: `model`, `winograd` (its quick convolution), `muon` (the optimiser) and `export` (to 8-bit ONNX).
- The network that reads a blur stands apart: `decks` makes its examples, and `reader` is its model.

The numbers in the simulations are the odds and ranges of random draws, and stand where they are drawn.
"""
