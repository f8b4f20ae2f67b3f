"""Linear maps on planes, each with its adjoint."""
