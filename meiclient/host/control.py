"""The control socket."""

from meiclient.client.session import Session


async def serve_control(session: Session) -> None:
    """Serve the session's control socket until cancelled."""
