"""Judging plans on scenarios that they have not seen."""
