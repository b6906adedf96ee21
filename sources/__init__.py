"""Outside sources: downloading them, and turning their bytes into frames."""
