cimport cython

from meiclient.engine.core.records cimport Counters, SideState, UnderlyingRisk, byte, i64
from meiclient.engine.core.risk cimport RiskChecks
from meiclient.engine.core.table cimport Table

cdef int IDLE

@cython.final
cdef class QuoteIntake:
    cdef readonly Table table
    cdef RiskChecks checks
    cdef Counters counters
    cdef list siblings
    cdef bint post_only, refill, is_move
    cdef byte flush_id
    cdef i64 min_move, now, at

    cpdef int begin(self, bint post_only, bint refill, i64 now) except -1
    cdef int begin_moves(self, byte flush_id, i64 now) except -1
    @cython.locals(at=i64, row=i64, bid=int, ask=int, bid_size=i64, tick=int, has_each=bint)
    cpdef many(
        self, const i64[::1] rows,
        const i64[::1] bids, const i64[::1] bid_sizes,
        const i64[::1] asks, const i64[::1] ask_sizes,
        const i64[::1] min_moves, i64 start, i64 stop,
    )
    cpdef withdraw(self, const i64[::1] rows, bint bids, bint asks)
    @cython.locals(sell=SideState, top=i64, bottom=i64, crossed=bint)
    cpdef int one(self, i64 row, i64 bid, i64 bid_size, i64 ask, i64 ask_size) except -1
    cdef int move_aside(self, SideState side, i64 price, i64 size, bint post_only) except -1
    cdef inline i64 _wanted(self, SideState side) noexcept
    cdef i64 _steadied(self, SideState side, i64 price, i64 size)
    cdef inline bint _stands(self, SideState side, i64 size) noexcept
    @cython.locals(stands=bint, admitted=bint)
    cdef inline int _side(self, SideState side, SideState other, i64 price, i64 size, i64 crosses) except -1
    @cython.locals(is_known=bint)
    cdef inline bint _is_clear(self, SideState side, SideState other, i64 price, i64 crosses) except -1
    @cython.locals(change=i64)
    cdef inline bint _has_room(self, SideState side, i64 size, bint stands) except -1
    @cython.locals(sibling=Table, sign=i64, exposed=bint, is_wanted=bint, found=i64)
    cpdef bint clears_siblings(self, i64 index, i64 price) except -1
