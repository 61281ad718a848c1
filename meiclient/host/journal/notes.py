"""Notes for the journal from outside any session."""

from collections.abc import Sequence

from meiclient.host.journal.journal import Journal
from meiclient.model.config import Config


def write_notes(config: Config, notes: Sequence[str]) -> None:
    """In a file of their own. It blocks, and logs a failure."""
    if notes and config.journal.enabled:
        journal = Journal(config.state_dir / "journal", config.journal)
        for note in notes:
            journal.note(note)
        journal.close()
