"""Web pages: bytes to text, and addresses to sites."""
