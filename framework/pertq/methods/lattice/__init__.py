"""Distributions on evenly spaced points, added up by the FFT. It is the only FFT code here."""
