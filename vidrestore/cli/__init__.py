"""Flags to a validated config; messages; exit status."""
