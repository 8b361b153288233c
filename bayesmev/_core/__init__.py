"""Plumbing shared by every layer: errors, argument checks, display and parallel work."""
