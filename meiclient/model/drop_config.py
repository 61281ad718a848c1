"""The config of a Clearing Trade Drop."""

from attrs import field, frozen
from attrs.validators import deep_iterable, optional

from meiclient.model.parsing import fields


@frozen(kw_only=True)
class DropConfig:
    """One login to the Clearing Trade Drop. docs/explanation/clearing.md explains each field."""

    address: str = field(validator=fields.host_and_port)
    backup: str | None = field(default=None, validator=optional(fields.host_and_port))
    username: str = field(repr=False, validator=fields.text(5, secret=True))
    computer_id: str = field(repr=False, validator=fields.text(8, secret=True))
    application_protocol: str = field(default="CTD1.2", validator=fields.text(8))
    clouds: tuple[str, ...] = field(
        default=(), converter=fields.sequence, validator=deep_iterable(fields.label)
    )
    confirm_ms: int = field(default=5000, validator=fields.whole(10, 3_600_000))
    required: bool = field(default=False, validator=fields.flag)
    operator: bool = field(default=False, validator=fields.flag)

    def carries(self, cloud: str) -> bool:
        return not self.clouds or cloud in self.clouds
