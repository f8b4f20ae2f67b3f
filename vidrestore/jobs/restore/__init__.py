"""Restoring files: chunks, resuming, the sidecar and batches."""
