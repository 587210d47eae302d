"""The one exception that commands show without a traceback."""


class UserError(Exception):
    """A mistake that the user can mend. The message is one line that says where and how."""
