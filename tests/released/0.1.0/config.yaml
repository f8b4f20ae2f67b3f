preset: best
prior: learned
solver: auto
sigma: auto
chroma_sigma: auto
strength: 0.8
kernel: kernel.txt
chroma_kernel: none
kernel_size: auto
scale: 1
field_order: auto
rate: auto
guard_rows: auto
start: 0.0
duration: null
threads: auto
input:
  programme: null
  frame_rate: null
output:
  container: mkv
  encoder: null
  options: ''
  pixel_format: null
  ffmpeg: null
  chunk_frames: null
model:
  noise: gaussian
  gain: auto
  spatial: 1.0
  temporal: 1.0
  temporal_norm: auto
  gradient: forward
  isotropic: true
  wavelet: haar
  range: null
  support: null
  taps: null
solve:
  iterations: auto
  tolerance: 1.0e-05
  sweeps: 1
  preconditioner: diagonal
  order: cyclic
  exchange: 4
  window: 12
  overlap: 4
