"""Make a series that has published extremes and mean from an assumed shape."""

import numpy as np
from scipy import optimize


def stretched(shape, highest, mean, lowest):
    unit = (np.array(shape) - np.min(shape)) / np.ptp(shape)
    power = optimize.brentq(lambda p: lowest + (highest - lowest) * np.mean(unit**p) - mean, 0.01, 200)
    return lowest + (highest - lowest) * unit**power


def spread(count, lowest, mean, highest):
    """`count` rising values. Fewer than three cannot have any mean, so they keep only their extremes."""
    return stretched(np.arange(count), highest, mean, lowest) if count > 2 else np.linspace(lowest, highest, count)
