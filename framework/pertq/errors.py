"""The errors and the warning that pertq raises. Each message names a cause and a cure."""


class PertqError(Exception):
    """Base of every error that pertq raises on purpose."""


class InputError(PertqError, ValueError):
    """An argument, spec or file cannot be used as given."""


class PluginError(InputError):
    """A plugin failed to load, or one of its hooks returned something unusable."""


class AccuracyError(PertqError):
    """No answer could be verified to its tolerance."""


class AccuracyWarning(UserWarning):
    """An answer is doubtful: far from the verified value, unchecked, or short of its aim."""
