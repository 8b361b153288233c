"""Design values: closed contours, joint curves, and the events on them."""
