"""The samples and fits that users hold, and the functions that make them.

``questions.py`` has the public method of each question, and ``saving`` the file format.
"""
