"""Threads and ranks: who works on which frames, and what neighbours exchange."""
