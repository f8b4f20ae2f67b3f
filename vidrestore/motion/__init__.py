"""Optical flow and its confidence."""
