"""Mapping pieces of work over this process, several processes or a Dask cluster."""

from gridflex.parallel.mapping import mapped, working

__all__ = ["mapped", "working"]
