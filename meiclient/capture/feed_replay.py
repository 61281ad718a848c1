"""Serves channels from a capture file, on the capture's own clock."""

import itertools
from collections import Counter
from collections.abc import Iterator

from meiclient.capture import files, links
from meiclient.capture.problems import CaptureError
from meiclient.capture.source import Stream
from meiclient.capture.wrappings import Wrapping
from meiclient.feeds.channel import Channel
from meiclient.feeds.core.line import Line
from meiclient.feeds.subscription import Subscription
from meiclient.model.values.times import MS

_NAMED = 6  # how many of its addresses to name when a capture has none of the config's


class FeedCapture:
    """A datagram goes to the line whose address it was sent to.

    Raises:
        CaptureError: Here or from `play`, where the file is not a capture or is damaged.
    """

    def __init__(self, stream: Stream, name: str) -> None:
        self._name = name
        self._wrapping: Wrapping | None = None  # the last that a frame was skipped for
        datagrams = self._read(stream)
        first = next(datagrams, None)
        if first is None:
            raise CaptureError(f"{name} has no UDP datagrams.{self._hint()}")
        self._datagrams = itertools.chain([first], datagrams)
        self._now = first[0]
        self._due: dict[Channel, int | None] = {}

    def now(self) -> int:
        return self._now

    def _read(self, stream: Stream) -> Iterator[tuple[int, links.Segment]]:
        try:
            for frame in files.frames(stream, Counter()):
                segment = links.unwrap(frame.link_type, frame.data)
                if isinstance(segment, links.Segment) and segment.sequence is None:
                    yield frame.time, segment
                elif isinstance(segment, Wrapping):
                    self._wrapping = segment
        except (CaptureError, OSError) as error:
            raise CaptureError(f"Cannot read {self._name}: {error}.") from None

    def _hint(self) -> str:
        if self._wrapping is None:
            return ""
        return f" Its frames in {self._wrapping.name} are not read. {self._wrapping.advice}."

    def play(self, subscription: Subscription) -> Iterator[None]:
        """Apply one datagram at each step. The caller holds the lock while it takes one."""
        lines: dict[str, tuple[Channel, Line]] = {
            line.address: (channel, line)
            for channel in subscription.channels.values()
            for line in channel.lines
        }
        self._due = {
            channel: channel.deadline(self._now) for channel in subscription.channels.values()
        }
        strangers: set[str] = set()
        for time, datagram in self._datagrams:
            if datagram.destination in lines:
                channel, line = lines[datagram.destination]
                self._advance(time)
                line.receive(datagram.data, self._now)
                self._poll(channel)
            elif len(strangers) < _NAMED:
                strangers.add(datagram.destination)
            yield
        if not any(line.datagrams for _, line in lines.values()):
            found = ", ".join(sorted(strangers))
            raise CaptureError(
                f"{self._name} has nothing for the config's feeds. It has {found}.{self._hint()}"
            )
        # Let go of whatever still waits behind a gap or a change of session.
        self._advance(self._now + max(each.config.gap_wait_ms for each in self._due) * MS)

    def _advance(self, time: int) -> None:
        """Move the clock on, never back, and poll each channel when it asked to be."""
        while due := [(at, c.name, c) for c, at in self._due.items() if at and at <= time]:
            at, _, channel = min(due)
            self._now = max(self._now, at)
            self._poll(channel)
        self._now = max(self._now, time)

    def _poll(self, channel: Channel) -> None:
        channel.poll(self._now)
        self._due[channel] = channel.deadline(self._now)
