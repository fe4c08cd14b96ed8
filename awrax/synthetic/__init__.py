"""Made-up inputs, for the jobs' examples."""
