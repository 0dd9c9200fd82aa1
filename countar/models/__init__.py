"""Internal: the model classes."""
