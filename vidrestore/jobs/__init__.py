"""One file or a folder: the plan, chunks, resume and the sidecar."""
