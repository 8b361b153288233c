"""Environmental contours, joint curves and design events."""
