"""Every neural network that ships: the weights, the format of their input, and the code that runs them.

| in `weights/` | its job | called by |
| --- | --- | --- |
| `first-fields`, `first-frames` | the first round on luma: denoise, deblur, deinterlace | `engines.learned.rounds` |
| `fast-fields` | the same on fields, smaller, for the preset `fast` | `engines.learned.rounds` |
| `coded-fields`, `coded-frames` | the same on compressed pictures | `engines.learned.rounds` |
| `later-fields`, `later-frames` | later rounds, on the results of the first | `engines.learned.rounds` |
| `chroma`, `fast-chroma` | restore chroma, guided by luma | `engines.learned.chroma` |
| `colour` | restore chroma that a tape has smeared | `engines.learned.smeared_chroma` |
| `composite-ntsc`, `composite-pal` | tell chroma from luma's detail in a composite signal | `damage.composite` |
| `dropouts`, `dirt` | find tape dropouts and film dirt, and choose what fills them | `damage.dropouts` |
| `blur-reader` | read a blur, or a tape deck's response, from a picture's edges | `damage.blur.blind.blur_network` |

All but the last are small convolutional networks in 8-bit integers, on 4x4 blocks. `evidence` packs their input and
applies their output, `inference` loads and runs them, and `runtime` sets up ONNX Runtime. The blur reader has dense
layers, which its caller runs in NumPy.

`scripts/train.py` and `scripts/train_blur.py` train them, on the pictures that `weights/CREDITS.md` credits.
"""

from pathlib import Path

WEIGHTS_FOLDER = Path(__file__).with_name("weights")
