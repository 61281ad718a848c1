# cython: language_level=3, annotation_typing=False, infer_types=True
"""Keeps the username and computer ID out of a connection's bytes, however they are split."""

from meiclient.wire import sesm

_LOGIN = sesm.LoginRequest.layout
_LONG = 4096
_LENGTH = 2  # the bytes before a packet's layout starts
_USERNAME = _LENGTH + _LOGIN.offset("username")
_COMPUTER_ID = _LENGTH + _LOGIN.offset("computer_id")
_END = _LENGTH + _LOGIN.offset("application_protocol")

#: The server's packets that hold free text, with how many payload bytes come before it.
_TEXT_AFTER = {cls.layout.code[0]: cls.layout.size - 1 for cls in (sesm.GoodBye, sesm.DebugText)}
_GOODBYE, _DEBUG_TEXT = _TEXT_AFTER
_SEQUENCED = sesm.SEQUENCED


class Redactor:
    """Overwrites credentials with asterisks, so that no length changes.

    Only the login and the server's free text are touched: a username may well be spelt like an
    MPID or a symbol, and those must stay.
    """

    def __init__(self) -> None:
        self._login = b""  # as much of the stream's start as can hold credentials
        self._header = b""  # the part of a packet's header that the last receive ended in
        self._left = 0  # of the current packet's payload
        self._text_size = 0  # of the current packet
        self._text_tail = b""  # the text just before, where an echo may have begun

    @property
    def has_login(self) -> bool:
        """Whether the credentials have been sent whole."""
        return len(self._login) == _END

    @property
    def secrets(self) -> set[bytes]:
        """The credentials seen so far, in lower case."""
        if self._login[_LENGTH : _LENGTH + 1] != _LOGIN.code:
            return set()
        fields = self._login[_USERNAME:_COMPUTER_ID], self._login[_COMPUTER_ID:]
        return {field.strip().lower() for field in fields} - {b""}

    def sent(self, data: bytes) -> bytes:
        before = len(self._login)
        if before == _END:
            return data
        self._login += data[: _END - before]
        start, end = max(_USERNAME - before, 0), len(self._login) - before
        if start >= end or not self._login[_LENGTH:].startswith(_LOGIN.code):
            return data
        return data[:start] + b"*" * (end - start) + data[end:]

    def received(self, data: bytes) -> bytes:
        at, size = 0, len(data)
        while at < size:
            if self._left:
                end = min(size, at + self._left)
                start = max(at, at + self._left - self._text_size)
                self._left -= end - at
                if start < end:
                    data = data[:start] + self._blank(data[start:end]) + data[end:]
                at = end
                continue
            if self._header or size - at < 3:
                self._header += data[at : at + 1]
                at += 1
                if len(self._header) < 3:
                    continue
                length, kind = sesm.HEADER.unpack(self._header)
                self._header = b""
            else:
                length, kind = data[at] + 256 * data[at + 1], data[at + 2]
                at += 3
                if length and kind not in (_GOODBYE, _DEBUG_TEXT) and at + length - 1 <= size:
                    at += length - 1  # nearly every packet: whole, and without text
                    if kind == _SEQUENCED and size - at > _LONG and data[at] == length & 255:
                        at = sesm.end_of_run(data, at, kind, length - 1)  # a replay
                    continue
            self._begin(length, kind)
        return data

    def _begin(self, length: int, kind: int) -> None:
        self._text_tail = b""
        if length:
            self._left = length - 1
            self._text_size = self._left - _TEXT_AFTER.get(kind, self._left)
        else:  # the framing is lost, so anything from here on may be text
            self._left = self._text_size = 1 << 62

    def _blank(self, piece: bytes) -> bytes:
        text = self._text_tail + piece
        self._text_tail = text[_COMPUTER_ID - _END :]
        lowered, blanked = text.lower(), bytearray(text)
        for secret in self.secrets:
            at = -1
            while (at := lowered.find(secret, at + 1)) >= 0:
                blanked[at : at + len(secret)] = b"*" * len(secret)
            # With more to come, what could be the start of an echo goes too.
            for length in range(1, len(secret) if self._left else 0):
                if lowered.endswith(secret[:length]):
                    blanked[-length:] = b"*" * length
        return bytes(blanked[-len(piece) :])
