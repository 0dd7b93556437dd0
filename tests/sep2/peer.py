"""The models of py20305, an independent implementation."""

from py20305.models.sep import sep


def build(kind, **fields):
    """py20305 wraps most plain values in a class of their own."""

    def wrapped(name, value):
        wanted = kind.model_fields[name].annotation
        for option in getattr(wanted, "__args__", (wanted,)):
            if isinstance(value, int | bytes) and "value" in getattr(option, "model_fields", ()):
                return option(value=value)
        return value

    return kind(**{name: wrapped(name, value) for name, value in fields.items()})


def model(element):
    return next(getattr(sep, name) for name in dir(sep) if name.lower() == element.lower())
