"""The one way in for data: from any container to rows of numbers, and its labels."""
