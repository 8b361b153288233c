"""Whole jobs, made of everything below: ``assess``, ``compare``, the ``report``, and loading.

Nothing but the command line builds on these.
"""
