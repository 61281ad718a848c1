"""Which ports an operator's command may use."""

from meiclient.model.config import Config
from meiclient.model.errors import ConfigError


def operator_ports(config: Config) -> list[str]:
    """Each cloud's operator ports, or all its ports where it marks none."""
    names = []
    for cloud in config.clouds:
        ports = cloud.named_ports()
        names += [name for name, port in ports if port.operator] or [name for name, _ in ports]
    if config.clouds and not names:
        raise ConfigError("The config has no MEI port. Add one under [[clouds.ports]].")
    return names
