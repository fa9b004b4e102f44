"""One file for each module, and nothing else."""
