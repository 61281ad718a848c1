cimport cython

from meiclient.engine.core.gate cimport Gate, Retired, i64
from meiclient.engine.core.table cimport Table

cdef i64 BLOCK, WINDOW, ANSWER_BYTES
cdef i64 UNKNOWN, ACCEPTED, TEST, NOTHING_RESTS

@cython.final
cdef class Lane:
    cdef Table table
    cdef Gate gate
    cdef i64 number, oldest, blocks
    cdef const unsigned char[::1] meanings
    cdef public list rejected
    cdef unsigned int[::1] words
    cdef object packed
    cdef i64[::1] block_id
    cdef int[::1] block_length, side, price, size, left
    cdef unsigned char[::1] dead, by_user, epoch

    cpdef i64 backlog(self) noexcept
    @cython.locals(slot=i64, side=i64)
    cpdef object pack(self, i64 message_id, i64 now)
    cdef bint _would_hit_own_quote(self, i64 side) noexcept
    @cython.locals(price=i64, size=i64, group=i64)
    cdef _advance(self, i64 slot, i64 side, i64 now)
    cdef bint _make_room(self, i64 slot, i64 side)
    @cython.locals(index=i64, entry=i64, reach=i64)
    cdef void _add(self, i64 slot, i64 side, i64 price, i64 size, bint by_user) noexcept
    @cython.locals(index=i64, side=i64, status=i64, meaning=i64)
    cpdef answer(self, bytes data, i64 start, i64 end, i64 time, i64 missing)
    cdef i64 _land(self, i64 entry) noexcept
    cdef _accept(self, i64 entry, i64 side, i64 ref, i64 time)
    cdef _fail(self, i64 entry, i64 side, i64 status, i64 meaning)
    cdef _put_in_doubt(self, i64 entry, i64 side)
    cdef _count_again(self, i64 side, Retired retired)
    cdef i64 _find(self, i64 side, i64 ref) noexcept
    cpdef fill(self, i64 side, i64 ref, i64 size)
    cpdef cancel(self, i64 side, i64 ref)
    @cython.locals(side=i64, entry=i64, row=i64)
    cpdef list drop(self, object why)
    @cython.locals(side=i64, had_bid=i64, had_ask=i64)
    cdef _reroute(self, i64 row, object why)
    cpdef strand(self, Retired retired)
