"""Derivatives of functions that a user wrote: estimated by differences, and verified."""
