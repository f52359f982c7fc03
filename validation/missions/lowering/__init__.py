"""Changes of altitude without averaging."""
