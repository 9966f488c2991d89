"""Robust flexibility procurement for distribution grids."""
