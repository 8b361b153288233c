"""Plumbing for every layer: errors, argument checks, display, executors and safe writes.

``tuning.py`` holds the numbers that decide answers and that no theory fixes.
"""
