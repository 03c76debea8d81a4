"""Messages, bags and files."""
