"""The keys of `[inputs]`."""
