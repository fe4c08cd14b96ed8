"""Open a layer's source, and decode its values."""
