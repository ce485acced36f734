"""Failures as users are told of them."""


def one_line(error: BaseException) -> str:
    """Return the cause of a failure on one line, with its type if the message is not ours."""
    message = " ".join(str(error).split())
    if isinstance(error, MemoryError):
        return "out of memory; close other programs, or use fewer workers or bands"
    if isinstance(error, ValueError | OSError | ImportError) and message:
        return message
    return f"{type(error).__name__}: {message}"
