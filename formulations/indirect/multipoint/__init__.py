"""The indirect method for any problem, as a multipoint boundary-value problem whose controls are found numerically."""
