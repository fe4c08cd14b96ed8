"""What the jobs that model single storms share: rain statistics and infiltration."""
