"""The compiled samplers of the Dirichlet-process mixture. Their modules import numba."""
