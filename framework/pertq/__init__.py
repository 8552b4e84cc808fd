from pertq.errors import AccuracyError, AccuracyWarning, InputError, PertqError, PluginError
from pertq.version import __version__
