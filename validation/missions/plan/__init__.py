"""Plans that an operator can upload: the checks of their rules, and their figures."""
