"""Dependence through waiting times (Johndrow and Wolpert), which sees lagged extremes.

A missing value or a hole in the time index breaks a series. No passage or wait spans a break,
unless it is short enough for ``max_gap`` to bridge it.
"""

from bayesmev.diagnostics.waiting.dependence import dependence, passages, waits
from bayesmev.diagnostics.waiting.storms import moving_storms

__all__ = ["dependence", "moving_storms", "passages", "waits"]
