"""Missions with one powered flyby, in patched conics."""
