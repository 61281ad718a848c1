"""Which error leaves a session's block, when the block and the close both have one."""

from meiclient.model.errors import CancelUnconfirmed, MeiError


def error_on_leaving(error: BaseException | None, closing: Exception) -> BaseException:
    """The block's `error` comes first, with the other as a note, unless it would hide that."""
    if error is None or error is closing:
        return closing
    if isinstance(error, SystemExit) and not error.code:
        return closing  # `sys.exit()` prints no note, and its status would say that all is well
    if isinstance(error, MeiError) and not isinstance(closing, CancelUnconfirmed):
        closing.add_note(f"And then: {error}")  # it came of the session's ending by itself
        return closing
    error.add_note(f"And then: {closing}")
    return error
