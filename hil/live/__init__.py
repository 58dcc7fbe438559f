"""The page of `hil live`. It shows a bench's events, and has no radio logic of its own."""
