"""Neutral excitations by the extended random phase approximation.

`matrices` defines the eigenproblem, `roots` solves a small one and sorts its roots, `davidson`
projects a large one onto a small one, and `states` tells what the roots mean.
"""
