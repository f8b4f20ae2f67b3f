"""Restore archive video."""
