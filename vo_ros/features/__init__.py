"""Finding, following and measuring points in images."""
