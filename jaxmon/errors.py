"""What jaxmon raises and warns with."""

__all__ = ["JaxmonError", "JaxmonWarning"]


class JaxmonError(ValueError):
    """Input that jaxmon cannot work with. The message is one line: the cause, then the remedy."""


class JaxmonWarning(UserWarning):
    """The result stands, but something about the input deserves a look."""
