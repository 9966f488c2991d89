"""pandapower in, immutable arrays out; the batched power flow; replay. The only importer of pandapower."""
