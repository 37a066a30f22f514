"""Checks on an imaging study that come before any test."""

from ._check import Quality, check_quality

__all__ = ["Quality", "check_quality"]
