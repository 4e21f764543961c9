"""What the papers do around their solvers: starts, coordinates and frequency grids."""
