"""A design under review: its margins, and the page that holds them with all else."""
