"""Names that some callers still import from here."""

from skfairrank._utils._diagnostics import Diagnostic, emit_warnings

__all__ = ["emit_warnings", "format_message"]


def format_message(diagnostic: Diagnostic) -> str:
    return diagnostic.message()
