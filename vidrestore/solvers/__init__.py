"""Iterations over a list of terms."""
