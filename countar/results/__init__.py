"""Internal: the record of a fit, and all that is read off it."""
