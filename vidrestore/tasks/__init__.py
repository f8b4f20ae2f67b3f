"""Restoration on arrays: frames in, frames out."""
