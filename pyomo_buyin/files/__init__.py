"""The files that people have, as the package's own types."""
