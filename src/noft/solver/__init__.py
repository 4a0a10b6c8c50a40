"""Starts, descent, stability and search, for any Hamiltonian. No printing."""
