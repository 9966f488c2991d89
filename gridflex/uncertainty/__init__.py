"""Scenarios and the sets made from them. Knows no grid."""
