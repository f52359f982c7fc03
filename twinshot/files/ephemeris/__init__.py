"""Files of one object's states over time."""
