"""The functions of ``bayesmev.waiting``: passages, waits and their tests."""
