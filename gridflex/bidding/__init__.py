"""What plants offer in energy and reserve markets. Needs no network."""
