"""The work behind `winnow plan`, `paper` and `compare`. It is not part of the public API."""
