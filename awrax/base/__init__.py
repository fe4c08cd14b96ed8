"""What every floor stands on: errors, text, dates, progress and format versions."""
