"""A source fed by another program, which appends lines to prices.txt.

A line is `SPY 600.12 0.16` or `SPY,600.12,16%`: an underlying, its spot and its volatility.

meiclient run surface --config sim.toml --source examples/price_file.py
"""

import csv
import io
import logging
import re

import trio

from meiclient import LiveSource

log = logging.getLogger("meiclient.price_file")

CHUNK = 1 << 16
BYTE_ORDER_MARKS = "\xef\xbb\xbf\xff\xfe"


class PriceFile(LiveSource):
    """An underlying that gets no line for a second reads as NaN, and its quotes come down."""

    async def run(self) -> None:
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        number, unfinished, caught_up = 0, "", False
        with open("prices.txt", "a+b") as file:
            file.seek(0)
            while True:
                data = file.read(CHUNK)
                # Prices are ASCII, so without its zeros UTF-16 is the same as UTF-8.
                text = newlines.decode(data.replace(b"\0", b"").decode("latin-1"), final=not data)
                *lines, unfinished = (unfinished + text).split("\n")
                for line in lines:
                    number += 1
                    if caught_up:  # what was there already is of unknown age
                        self.take(number, line.lstrip(BYTE_ORDER_MARKS))
                caught_up |= len(data) < CHUNK
                await trio.sleep(0.01 if len(data) < CHUNK else 0)

    def take(self, number: int, line: str) -> None:
        if number == 1 and not re.search(r"\d", line):
            return  # a heading
        try:
            cells = split(line)
            if len(cells) == 3:
                self.update(cells[0], spot=float(cells[1]), volatility=fraction(cells[2]))
            elif cells:
                raise ValueError("it needs an underlying, a spot and a volatility")
        except (ValueError, csv.Error) as error:
            log.warning("Skipped line %d of prices.txt: %.200s", number, error)


def split(line: str) -> list[str]:
    """A line has one kind of separator, so `SPY 5,900 0.16` is not taken for other numbers."""
    line = line.strip(",; \t")
    for separator in ";,":
        if separator in line:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split()


def fraction(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)
