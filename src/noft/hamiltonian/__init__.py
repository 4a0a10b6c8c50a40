"""Molecules and bases in, contractions with their integrals out. No functionals."""
