"""A folder for each job. None imports another."""
