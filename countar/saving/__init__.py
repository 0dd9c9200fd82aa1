"""Internal: the saved form of the public objects, and how files of every format open."""
