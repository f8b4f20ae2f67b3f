"""Restoring files: chunks, resuming, the sidecar, batches, and a file or a chapter for each recording."""
