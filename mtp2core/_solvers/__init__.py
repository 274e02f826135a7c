"""Methods that minimise a `Problem`. They know nothing of shapes."""
