cimport cython

from meiclient.engine.core.gate cimport Gate, Retired
from meiclient.engine.core.records cimport Block, Entry, Group, Queue, Side, Tally, i64
from meiclient.engine.core.table cimport Table

cdef i64 BLOCK, ANSWER_BYTES, UNKNOWN, ACCEPTED, TEST, NOTHING_RESTS

@cython.final
cdef class Lane:
    cdef Table table
    cdef Gate gate
    cdef Tally tally
    cdef i64 number
    cdef Queue withdrawals, quotes
    cdef list blocks, spare
    cdef bint purge_pending
    cdef const unsigned char[::1] meanings
    cdef public list rejected
    cdef unsigned int[::1] words
    cdef object packed

    cpdef i64 backlog(self) noexcept
    @cython.locals(block=Block, side=Side, other=Side, first=i64, gap=i64, crosses=bint)
    cpdef pack(self, i64 message_id, i64 now)
    @cython.locals(group=Group, price=i64, size=i64, reach=i64, exposed=bint)
    cdef _advance(self, Block block, Side side, i64 now)
    cdef bint _make_room(self, Block block, Side side) except -1
    cdef _send_wish(self, Block block, Side side)
    cdef _withdraw_first(self, Block block, Side side)
    @cython.locals(entry=Entry, at=i64)
    cdef _add(self, Block block, Side side, i64 price, i64 size, i64 by_user)
    @cython.locals(block=Block, entry=Entry, at=i64, status=i64, meaning=i64)
    cpdef answer(self, bytes data, i64 start, i64 end, i64 time, i64 missing)
    @cython.locals(group=Group)
    cdef Side _land(self, Entry entry)
    @cython.locals(group=Group, row=i64)
    cdef _accept(self, Entry entry, Side side, i64 ref, i64 time)
    cdef _fail(self, Entry entry, Side side, i64 status, i64 meaning)
    cdef _put_in_doubt(self, Entry entry, Side side)
    cdef _count_again(self, Side side, Retired retired)
    @cython.locals(block=Block, entry=Entry)
    cdef Entry _find(self, Side side, i64 ref)
    cpdef fill(self, Side side, i64 ref, i64 size)
    cpdef cancel(self, Side side, i64 ref)
    @cython.locals(block=Block, entry=Entry, side=Side)
    cpdef list drop(self, object why)
    @cython.locals(block=Block, side=Side)
    cpdef expect_purge(self, bint pending)
    @cython.locals(side=Side)
    cpdef strand(self, Retired retired)
