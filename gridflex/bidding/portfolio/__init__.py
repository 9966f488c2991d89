"""One model for an aggregator's wind, storage, compressed air and demand response, across markets."""
