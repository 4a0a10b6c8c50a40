"""The functionals: occupations in, coefficients and density matrices out. No integrals."""
