"""Parameters that ship with awrax, and need no maps and no calibration."""
