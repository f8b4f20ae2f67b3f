"""The jobs that look at video, or make it for a test."""
