"""`awrax.open_model`: a config's inputs as arrays, with a run that can be differentiated."""

from awrax.model.arrays import Model
from awrax.model.opening import open_model

__all__ = ["Model", "open_model"]
