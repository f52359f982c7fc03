"""What is read from a trajectory: its scales, its angles, and whether its controls and limits are at work."""
