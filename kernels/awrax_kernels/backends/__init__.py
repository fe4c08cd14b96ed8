"""How a streamed run of any model is compiled: by XLA, as CPU code, or as a fused GPU kernel."""
