"""The one error that users are meant to see."""


class InputError(ValueError):
    """A file, setting or message cannot be used. The text names the place, the cause and the way out."""
