"""The numbers of the pcapng format, and what makes such a file a journal."""

from typing import Final

SECTION: Final = 0x0A0D0D0A
INTERFACE: Final = 1
OLD_PACKET: Final = 2
SIMPLE_PACKET: Final = 3
PACKET: Final = 6

BYTE_ORDER_MAGIC: Final = 0x1A2B3C4D

END_OF_OPTIONS: Final = 0
SECTION_APPLICATION: Final = 4
INTERFACE_NAME: Final = 2
INTERFACE_RESOLUTION: Final = 9
INTERFACE_OFFSET: Final = 14

LINK_RAW_IP: Final = 101

#: A journal's section names this application, followed by its format version.
JOURNAL_APPLICATION: Final = "meiclient journal "
JOURNAL_VERSION: Final = 1
#: A journal's first interface carries its notes, as syslog datagrams from the user facility.
NOTES_INTERFACE: Final = "notes"
NOTE_PREFIX: Final = b"<13>"
