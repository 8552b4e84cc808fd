"""From losses, or from experts' scenarios, to a severity and a frequency."""
