"""The exceptions and warnings of the modelling layer."""


class ModelError(ValueError):
    """A mistake in a model. The message names the variable and the cure."""


class OperationError(ModelError, TypeError):
    """An operation that expressions do not support."""


class ModelWarning(UserWarning):
    """A model is valid, but probably not what was meant."""
