"""The errors and warnings that users meet, and the wording they share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The data, an option or a file cannot be used. The message names the place and the fix."""


class EstimationError(InputError):
    """The input is well formed, but the estimate does not exist for it: a likelihood with no maximum, say."""


class BayesmortWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""


class ConvergenceWarning(BayesmortWarning):
    """The draws or the optimum cannot be trusted as they are. The message says what to try."""


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(name: object, known: Iterable[object]) -> str:
    """The sentence that follows "there is no such name": the nearest name, then the choices."""
    choices = {str(choice).casefold(): str(choice) for choice in known}
    if not choices:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(str(name).casefold(), choices, n=1)
    guess = f"Did you mean '{choices[nearest[0]]}'? " if nearest else ""
    return f"{guess}Choose from: {listing(choices.values(), 30)}."
