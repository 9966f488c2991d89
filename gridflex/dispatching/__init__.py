"""Least-cost dispatch and nodal prices."""
