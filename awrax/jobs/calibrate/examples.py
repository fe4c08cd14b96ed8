"""The example of `calibrate`."""

from awrax.synthetic.catchments import gauged_files
from awrax.synthetic.example import Example

EXAMPLES = {
    "calibrate": Example("calibrate", "Recover known parameters from five gauges", gauged_files)
}
