"""Whether a command printed what a page of the manual shows."""

import re

_VARIES = "|".join(
    [
        r"(\d{4}-\d\d-\d\d +)?\d\d:\d\d:\d\d(\.\d+)?|(?<=passed in ).*",
        r"(?<=127\.0\.0\.1:)\d+|(?<=certify-)[\d-]+|(?<=state_dir) +/.*",
        r"(?<=[Pp]rocess )\d+|\d+( on \S+)?(?= MM01)",
        r"(?<=cancelled) +(own port|process \d+)|(?<=UNCONFIRMED).*",  # the routes race
    ]
)


def is_shown(shown, printed):
    """A line of three dots stands for any lines. Runs of spaces depend on the terminal."""
    shown, printed = (re.sub(" +", " ", re.sub(_VARIES, "", each)) for each in (shown, printed))
    parts = re.split(r"^\.\.\.\n", shown, flags=re.M)
    return re.fullmatch(r"(.*\n)*".join(map(re.escape, parts)), printed)
