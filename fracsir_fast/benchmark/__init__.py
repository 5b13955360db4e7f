"""Reference problems, and the measurements behind ``fracsir bench``."""
