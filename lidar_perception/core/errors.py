"""The one error that users are meant to see, and the lack of memory, which they see in the same way."""

import errno

OUT_OF_MEMORY = "The memory ran out. Allow more, lower --workers, or pass smaller clouds and images."
# Libraries report a lack of memory in errors of their own, with these words.
_WORDS_OF_SHORTAGE = (
    "bad_alloc",
    "failed to allocate",
    "can't allocate memory",
    "insufficient memory",
    "not enough memory",
    "can't start new thread",
    "failed to map segment",
)


class InputError(Exception):
    """A mistake or unusable input. The message names the cause and the remedy."""


def is_lack_of_memory(error: BaseException) -> bool:
    """Whether an error only says that memory ran out, and so shows neither a fault nor a damaged file."""
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    return not isinstance(error, InputError) and any(words in str(error).lower() for words in _WORDS_OF_SHORTAGE)
