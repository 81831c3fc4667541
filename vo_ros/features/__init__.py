"""Finding, following and measuring points in pictures."""
