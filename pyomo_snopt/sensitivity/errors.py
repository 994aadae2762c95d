"""How a question about a solution is refused, or its answer qualified."""


class SensitivityError(ValueError):
    """The question has no answer for this model and its last solve."""


class SensitivityWarning(UserWarning):
    """The answer holds only in part, or some of its entries are NaN."""
