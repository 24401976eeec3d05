"""Writers, one format to a file. ``registry`` chooses among them by a file's ending."""
