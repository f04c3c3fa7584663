"""Where the manual explains a message."""


def see(section: str) -> str:
    """A sentence to end a verdict or a warning with. `section` is a heading's anchor on that page."""
    return f"See docs/reading-a-result.md#{section}"
