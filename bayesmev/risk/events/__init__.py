"""Events: their expressions and logic, their text, and the objects that users join."""
