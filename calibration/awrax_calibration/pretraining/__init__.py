"""Train a pretrained set through the model, on many places at once."""
