"""From a user's weather files to daily forcing on the model's cells."""
