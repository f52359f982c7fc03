"""Which method runs from which first guess, for any problem."""
