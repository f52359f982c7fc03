"""The indirect method for any problem: multiple shooting over arcs whose controls are found numerically."""
