"""The sum of independent severities, as parts: exact where that is possible, and else tabulated."""
