"""cToM's older form, and a real capture of it."""

from collections import Counter

import attrs
import pytest

from meiclient.capture import Reader
from meiclient.wire import ctom
from tests.capture.test_formats import REAL
from tests.wire.vectors import example

CAPTURE = REAL / "miax-options-ctom-2016.pcap.gz"
needs_capture = pytest.mark.skipif(
    not CAPTURE.exists(), reason="MIAX's own packets are not part of the project"
)


@pytest.mark.parametrize(
    ("code", "length", "kept"),
    [
        *((code, 14, [(0, 13), (15, 16)]) for code in "bo"),
        *((code, 22, [(0, 21), (25, 26)]) for code in "ef"),
        ("m", 19, [(0, 13), (15, 20), (22, 23)]),
        ("w", 35, [(0, 21), (25, 38), (42, 43)]),
    ],
)
def test_the_older_form_is_the_newer_without_its_customer_sizes(code, length, kept):
    newer = example("ctom", code)
    data = b"".join(newer[start:stop] for start, stop in kept)
    message, whole = ctom.decode(data), ctom.decode(newer)
    assert (len(data), message.encode()) == (length, data)
    assert type(message).__name__ == f"Older{type(whole).__name__}"
    assert attrs.asdict(message) == attrs.asdict(
        whole, filter=lambda field, _: "customer" not in field.name
    )


def test_updates_differ_by_more_than_their_shared_fields():
    message = ctom.decode(example("ctom", "m"))
    assert message != attrs.evolve(message, ask_size=1)
    assert "ask_size=8005" in repr(message)


@needs_capture
def test_a_real_capture_decodes_with_nothing_malformed():
    with CAPTURE.open("rb") as file:
        reader = Reader(file, feed="ctom")
        records = list(reader)
    counts = Counter(record.type for record in records)
    tops = [each.message for each in records if isinstance(each.message, ctom.Update)]
    sale = next(each.message for each in records if each.type == "Trade")

    assert (reader.skipped, counts["Malformed"], counts["Unknown"]) == ({}, 0, 0)
    assert (counts["SeriesUpdate"], counts["StrategyDefinition"]) == (8469, 63)
    assert (len(tops), counts["Trade"]) == (868, 23)
    assert (sale.size, sale.strategy_id, sale.price) == (1, 33554441, -3_276_700)
    assert all(attrs.astuple(top)[-1].known for top in tops)
