"""Call the kernel on this machine: as machine code on a CPU, and through JAX elsewhere."""
