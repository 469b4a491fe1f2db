"""The one place where a number is judged."""
