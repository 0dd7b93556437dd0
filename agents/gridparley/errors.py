"""The two ways in which a command fails."""


class InputError(ValueError):
    """What the user gave is wrong. The message names the file, the line or key, and the mend."""


class RunError(RuntimeError):
    """A run that had started could not go on."""
