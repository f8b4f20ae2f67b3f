"""A seeded set of damaged clips and of lookalikes, on which the detectors are judged. `scripts/evaluate.py` runs it.

Nothing here shares a model of damage with `vidrestore degrade` or with the training.
"""
