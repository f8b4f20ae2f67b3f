"""Data terms and priors."""
