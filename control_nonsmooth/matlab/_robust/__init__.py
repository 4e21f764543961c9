"""Private: uncertain models, and their analysis and tuning, in MATLAB's spelling."""
