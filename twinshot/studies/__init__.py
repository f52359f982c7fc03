"""Studies made of many transfers."""
