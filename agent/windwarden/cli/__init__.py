"""A file per command. Each parses and prints, nothing else."""
