"""Figures of merit, sharing nothing with the product."""

import numpy as np


def rms(values):
    """NaN if any value is, so that a void fails a comparison."""
    return float(np.sqrt(np.mean(np.square(values))))


def valid_rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))
