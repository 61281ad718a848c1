"""A commented config to start from."""

import os
import shlex
from pathlib import Path

from meiclient.model.errors import ConfigError
from meiclient.model.values.symbols import printable

TEMPLATE = """\
# A config for meiclient. docs/reference/config.md has every key. `meiclient check` tries it.
# Any string may take a value from the environment, as in username = "${MEI_USERNAME}".

mpids = ["MM01"]

# ID reservations, holds and journals. Every process that trades for the firm on this host must
# use the same folder, on a local disk. The default is your own state folder.
# state_dir = "/var/lib/meiclient"

# Nothing is quoted without limits. docs/reference/limits.md has the others.
[limits]
max_quote_size = 100   # contracts on one side
max_position = 500     # net contracts in one series, counting all that could still fill
dead_man_ms = 2000     # cancel an underlying when the program has not been heard from for so long

# One of these for each cloud, with the ports that MIAX assigned there.
[[clouds]]
name = "1"

[[clouds.ports]]
kind = "full"          # full, limited or priority. Only a full port takes standard quotes.
address = "127.0.0.1:9001"
# backup = "127.0.0.1:9101"
username = "USER1"
computer_id = "COMP0001"

# A port that strategies leave free, so that `meiclient cancel` works while one is frozen. Ask
# MIAX to put it in a group of its own with no cleanup on disconnect (MEI Appendix D).
[[clouds.ports]]
kind = "limited"
operator = true
address = "127.0.0.1:9002"
username = "USER2"
computer_id = "COMP0002"

# Market data is optional. See docs/reference/market-data.md.
# [[clouds.feeds]]
# kind = "tom"         # ais, mor, tom or ctom
# a = "127.0.0.1:9201"
# b = "127.0.0.1:9202"
"""


def write_template(file: Path) -> None:
    """Raises `ConfigError`, and leaves a file that exists alone."""
    name = printable(shlex.quote(str(file)))
    try:
        # It is about to hold credentials.
        with open(file, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as stream:
            stream.write(TEMPLATE)
    except FileExistsError:
        raise ConfigError(f"{name} exists. Name another file.") from None
    except OSError as error:
        raise ConfigError(f"Cannot write {name}: {error.strerror}.") from None
