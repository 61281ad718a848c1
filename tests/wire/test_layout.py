import subprocess
import sys

import attrs
import pytest

from meiclient.wire import WireError, mei, refresh, tom
from meiclient.wire.codes import RefreshKind, Side, TradeSide
from tests.wire.vectors import example

BLOCK = mei.BulkQuote.decode(example("mei", "qq"))


@pytest.mark.parametrize(
    ("code", "field", "value", "cause"),
    [
        ("eq", "size", -1, "from 0 to 4294967295"),
        ("eq", "price", 2**32, "from 0 to 4294967295"),
        ("eq", "price", 1.0, "integer"),
        ("eq", "price", None, "integer"),
        ("ce", "price", 2**63, "from -9223372036854775808"),
        ("eq", "side", "B", "member of Side"),
        ("eq", "side", TradeSide.BOUGHT, "member of Side"),
        ("PX", "underlying", "TWELVELETTER", "at most 11"),
        ("PX", "underlying", "SPÝ", "ASCII"),
        ("PX", "mpid", b"MM01", "ASCII"),
        ("qq", "quotes", BLOCK.quotes * 100, "at most 255"),
        ("qq", "quotes", None, "tuple"),
        ("qq", "quotes", ((1, 0, 1, 1, Side.BID),), "must be a Quote"),
        ("qq", "quotes", (mei.Quote(1, 0, -1, 1, Side.BID),), "Quote.price"),
    ],
)
def test_value_that_does_not_fit_names_its_field(code, field, value, cause):
    message = attrs.evolve(mei.decode(example("mei", code)), **{field: value})
    with pytest.raises(WireError, match=rf"{type(message).__name__}\.{field}: .*{cause}"):
        message.encode()


def test_unknown_type_is_kept_whole():
    assert mei.decode(b"zz123") == mei.Unknown(b"zz", b"123")
    assert tom.decode(b"z123") == tom.Unknown(b"z", b"123")
    assert mei.decode(b"zz123").encode() == b"zz123"


def test_decoding_as_one_type_refuses_another():
    with pytest.raises(WireError, match="must start with"):
        mei.EQuoteResponse.decode(example("mei", "CR"))


@pytest.mark.parametrize("change", [-16, -1, 1, 16])
def test_block_whose_length_disagrees_with_its_count_is_refused(change):
    data = example("mei", "qq")
    with pytest.raises(WireError, match="counts 3 quotes"):
        mei.decode((data + bytes(16))[: len(data) + change])


@pytest.mark.parametrize("held", [0, 1, 2])
def test_quote_response_has_only_the_results_that_its_length_holds(held):
    data = example("mei", "QR")
    assert mei.decode(data[: 21 + 9 * held]).results == mei.decode(data).results[:held]


def test_raw_structs_pack_the_same_bytes():
    layout = mei.BulkQuote.layout
    head = layout.struct.pack(layout.code, 71100, b"MM01", 1800000000123456789, 3)
    first = layout.entry_struct.pack(70001, mei.POST_ONLY, 5700, 10, Side.BID.byte)
    assert example("mei", "qq").startswith(head + first)
    assert layout.names == ("type", "client_message_id", "mpid", "send_time", "count")
    assert (layout.size, layout.offset("send_time"), layout.entry.offset("size")) == (51, 10, 9)


def test_offsets_count_reserved_bytes_and_indexes_do_not():
    layout = mei.Execution.layout
    assert layout.offset("price") == 42
    assert layout.struct.unpack(example("mei", "EN"))[layout.index("price")] == 123500


def test_stray_byte_in_text_does_not_cost_the_message():
    assert mei.decode(example("mei", "EN").replace(b"MM01", b"MM\xff1")).size == 40


@pytest.mark.parametrize("buffer", [bytearray, memoryview])
def test_any_buffer_decodes(buffer):
    assert mei.decode(buffer(example("mei", "qq"))) == BLOCK


def test_messages_are_frozen():
    with pytest.raises(AttributeError):
        BLOCK.mpid = "MM02"


def test_messages_are_values():
    again, other = mei.decode(example("mei", "qq")), attrs.evolve(BLOCK, quotes=BLOCK.quotes[:2])
    assert (again == BLOCK, other == BLOCK, len({BLOCK, again, other})) == (True, False, 2)
    assert mei.decode(example("mei", "ER")) != mei.decode(example("mei", "CR"))
    assert tom.decode(example("tom", "B")) != tom.decode(example("tom", "O"))
    assert repr(BLOCK.quotes[0]) == (
        "Quote(product_id=70001, parameters=1, price=5700, size=10, side=Side.BID)"
    )


def test_refresh_messages_are_the_specs():
    assert refresh.RefreshRequest(RefreshKind.SERIES).encode() == b"RP"
    assert refresh.decode(b"R\x07" + bytes(7) + b"body") == refresh.RefreshResponse(7, b"body")
    assert refresh.decode(b"EQ") == refresh.RefreshEnd(RefreshKind.TOP_OF_MARKET)


def test_import_loads_nothing_heavy_and_no_other_layer():
    program = "import sys, meiclient.wire.mei, meiclient.wire.sesm; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "trio", "rich", "meiclient.model"} & set(loaded)
