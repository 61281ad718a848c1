"""The reader: files in, records out."""

import functools
import os
from collections import Counter, OrderedDict
from collections.abc import Iterable, Iterator
from typing import Self, cast

from meiclient.capture import datagrams, files, links, pcapng
from meiclient.capture.applications import FEEDS, Listing
from meiclient.capture.conversation import Conversation, Unanswered
from meiclient.capture.expansion import Expansion
from meiclient.capture.problems import CaptureError, Skip
from meiclient.capture.records import Note, Record
from meiclient.capture.source import Stream
from meiclient.capture.wrappings import Wrapping
from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import printable

#: Beyond these, what has been quiet the longest is let go, so that memory stays bounded.
_MAX_CONVERSATIONS = 512
_MAX_LISTINGS = 4096
#: For all the segments that wait behind holes.
_MAX_HELD = 16 << 20


class Reader:
    """An iterator over the messages in journals and captures: pcap or pcapng, gzipped or not.

        with open("day.pcapng", "rb") as file:
            for record in Reader(file):
                print(record.time, record.message)

    Args:
        streams: A file opened in binary mode, or an iterable of them, oldest first. Connections
            and contract names carry on from one to the next.
        feed: A kind, such as `"tom"`, to read UDP as that feed. Without it, UDP is skipped.

    Attributes:
        skipped: What has not been decoded so far, by cause. It is complete when the iteration is.
        wrappings: The frames skipped for what they are wrapped in. Each key has a `name`, such as
            `"ERSPAN"`, its `cause` in `skipped`, and `advice` on what to do.

    Raises:
        InvalidArgument: `feed` is no kind of feed, or a stream is a path or is in text mode.
        CaptureError: While iterating, and after all that came before, at a file that is not a
            capture, is damaged or unpacks to too much. A file that is only cut short is no error.
    """

    def __init__(self, streams: Stream | Iterable[Stream], *, feed: str | None = None) -> None:
        if feed is not None and feed not in FEEDS:
            raise InvalidArgument(f"{brief(feed)} is not a feed. Use one of {', '.join(FEEDS)}.")
        if hasattr(streams, "read") or isinstance(streams, str | bytes | os.PathLike):
            streams = [_checked(streams)]
        self.skipped: Counter[Skip] = Counter()
        self.wrappings: Counter[Wrapping] = Counter()
        self._feed = FEEDS[feed] if feed else None
        self._conversations: OrderedDict[tuple[str, ...], Conversation] = OrderedDict()
        self._listing_of = functools.lru_cache(_MAX_LISTINGS)(lambda _: Listing())
        self._unanswered = Unanswered()
        self._held = 0
        self._records = self._read(streams)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Record:
        return next(self._records)

    def _read(self, streams: Iterable[Stream]) -> Iterator[Record]:
        failure = stream = None
        expansion = Expansion()
        for stream in map(_checked, streams):
            expansion = Expansion()
            try:
                for frame in files.frames(stream, self.skipped, expansion):
                    for record in self._frame(frame):
                        expansion.add_record()
                        yield record
            except CaptureError as error:
                failure = error
                break
        try:
            for conversation in self._conversations.values():
                for record in conversation.finish():
                    expansion.add_record()
                    yield record
        except CaptureError as error:
            failure = failure or error
        if failure:
            name = printable(str(getattr(stream, "name", "the capture")))
            raise CaptureError(f"Cannot read {name}: {failure}.")

    def _frame(self, frame: files.Frame) -> Iterable[Record]:
        segment = links.unwrap(frame.link_type, frame.data)
        if isinstance(segment, Wrapping):
            self.wrappings[segment] += 1
            segment = segment.cause
        if isinstance(segment, Skip):
            self.skipped[segment] += 1
            return ()
        if segment.snapped:
            self.skipped[Skip.SNAPPED] += 1
        if segment.sequence is not None:
            return self._tcp(frame, segment)
        if frame.name == pcapng.NOTES_INTERFACE:
            data = segment.data.removeprefix(pcapng.NOTE_PREFIX)
            return [
                Record(time=frame.time, protocol="journal", type="Note", data=data, decode=_note)
            ]
        if self._feed is None:
            self.skipped[Skip.NO_FEED] += 1
            return ()
        listing = self._listing_of(segment.destination)
        return datagrams.records(frame.time, segment, self._feed, listing, self.skipped)

    def _tcp(self, frame: files.Frame, segment: links.Segment) -> Iterator[Record]:
        key = (frame.name, *sorted((segment.source, segment.destination)))
        conversation = self._conversations.get(key)
        if conversation and conversation.is_ended_by(segment):
            yield from self._let_go(key)
            conversation = None
        if conversation is None:
            if len(self._conversations) == _MAX_CONVERSATIONS:
                yield from self._let_go(next(iter(self._conversations)))
            conversation = Conversation(
                frame.name, self._listing_of, self._unanswered, self.skipped
            )
            self._conversations[key] = conversation
        self._conversations.move_to_end(key)

        self._held -= conversation.held
        yield from conversation.add(frame.time, segment)
        self._held += conversation.held
        if self._held > _MAX_HELD:
            greediest = max(self._conversations.values(), key=lambda each: each.held)
            self._held -= greediest.held
            yield from greediest.give_up()

    def _let_go(self, key: tuple[str, ...]) -> Iterator[Record]:
        conversation = self._conversations.pop(key)
        self._held -= conversation.held
        return conversation.finish()


def _note(data: bytes) -> Note:
    return Note(data.decode(errors="replace"))


def _checked(stream: object) -> Stream:
    if not hasattr(stream, "read") or hasattr(stream, "encoding"):
        raise InvalidArgument(f"{brief(stream)} is not a binary stream. Pass open(path, 'rb').")
    return cast(Stream, stream)
