"""What the engine is used for: a folder for each kind of mission."""
