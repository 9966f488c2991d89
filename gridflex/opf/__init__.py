"""Pyomo building blocks: the AC network, flexible units, switched devices and storage."""
