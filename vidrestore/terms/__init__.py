"""Data terms, which hold a picture to its samples, and priors, which say what clean pictures look like.

For the variational engine, `term` defines an objective as a sum of terms g(A x). The penalties g are in `penalties` and
`data`, the spatial priors in `priors/`, and the motion-compensated term in `temporal`.

For the presets, `exact` is the data step in closed form, `margins` pads for its FFT, and `collaborative` is the Wiener
filter that follows the networks.
"""
