cimport cython

from meiclient.engine.core.gate cimport Gate
from meiclient.engine.core.records cimport Group, Side, i64
from meiclient.engine.core.table cimport Table

@cython.final
cdef class Wishes:
    cdef Table table
    cdef Gate gate
    cdef list siblings
    cdef bint post_only, refill
    cdef i64 min_move, now, index

    cpdef i64 one(
        self, i64 row, i64 bid, i64 bid_size, i64 ask, i64 ask_size,
        bint post_only, bint refill, i64 now,
    )
    @cython.locals(row=i64, bid=i64, ask=i64, bid_size=i64, tick=i64)
    cpdef many(
        self, const i64[::1] rows,
        const i64[::1] bids, const i64[::1] bid_sizes,
        const i64[::1] asks, const i64[::1] ask_sizes,
        bint post_only, bint refill, i64 min_move, i64 now,
    )
    cpdef withdraw(self, const i64[::1] rows, bint bids, bint asks)
    cdef _begin(self, bint post_only, bint refill, i64 min_move, i64 now)
    @cython.locals(sell=Side, group=Group, top=i64, bottom=i64, crossed=bint)
    cdef _series(self, i64 row, i64 bid, i64 bid_size, i64 ask, i64 ask_size)
    cdef i64 _wanted(self, Side side) noexcept
    cdef i64 _steadied(self, Side side, i64 price, i64 size)
    @cython.locals(group=Group)
    cdef bint _stands(self, Side side, i64 size) except -1
    @cython.locals(stands=bint)
    cdef _side(self, Side side, i64 price, i64 size, i64 crosses)
    @cython.locals(other=Side, group=Group)
    cdef bint _admits(self, Side side, i64 price, i64 size, i64 crosses) except -1
    cdef bint _has_room(self, Side side, i64 size, bint stands) except -1
    @cython.locals(sibling=Table, other=Side, sign=i64, exposed=bint)
    cpdef bint clears_siblings(self, i64 index, i64 price) except -1
