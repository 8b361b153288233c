"""The data as one checked table: values, signs, times and observed time."""
