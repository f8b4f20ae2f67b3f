"""Measurements of footage: noise, scan, cuts and borders."""
