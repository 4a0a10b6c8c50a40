"""Moving nuclei: trajectories, and ensembles of collisions. All is in atomic units."""
