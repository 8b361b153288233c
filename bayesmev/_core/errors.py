"""The package's one error and one warning."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy.

    Examples
    --------
    >>> bm.family("logistic", alpha=2, dim=2)
    Traceback (most recent call last):
    bayesmev.InputError: alpha must lie in (0, 1), but 2 does not.
    """

    __module__ = "bayesmev"


class FitWarning(UserWarning):
    """A result that was computed but is doubtful.

    The text is also kept in the ``warnings`` attribute of the sample, fit or estimate.

    Examples
    --------
    Stop a script at the first doubt:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", bm.FitWarning)
    """

    __module__ = "bayesmev"


_muted: ContextVar[bool] = ContextVar("muted", default=False)


@contextmanager
def muted() -> Iterator[None]:
    """Keep warnings on their objects without raising warnings, in this thread only."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def announce(messages: Iterable[str]) -> tuple[str, ...]:
    """Raise each distinct message as a FitWarning at the caller's own line, and return them."""
    distinct = tuple(dict.fromkeys(messages))
    if distinct and not _muted.get():
        frame, level = sys._getframe(), 1  # noqa: SLF001  (documented, despite its name)
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("bayesmev"):
            frame, level = frame.f_back, level + 1
        for message in distinct:
            warnings.warn(message, FitWarning, stacklevel=level)
    return distinct
