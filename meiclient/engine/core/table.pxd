cimport cython

from meiclient.engine.core.queues cimport SendQueues, rank_of
from meiclient.engine.core.records cimport (
    Counters, RefusalLog, Route, SideState, Sweep, UnderlyingState, byte, i64,
)
from meiclient.engine.core.risk cimport PendingFills, RiskChecks

cdef int SWEEP_CREDIT, STRIPE, MOST_SWEEPS, IDLE, PARKED, WITHDRAWING, QUOTING, RESTED, CENT

@cython.final
cdef class Table:
    cdef RiskChecks checks
    cdef Counters counters
    cdef list routes, pending_fills, sides, underlyings
    cdef SendQueues queues
    cdef bint late_fills
    cdef public object ask
    cdef public RefusalLog refused
    cdef public i64 swept_at_once
    cdef i64 sweep_credit
    cdef readonly list unswept
    cdef readonly dict pegs

    @cython.locals(side=SideState)
    cpdef SideState side(self, i64 index)
    cdef SideState _add_series(self, i64 index)
    cpdef UnderlyingState underlying(self, i64 number)
    @cython.locals(row=i64)
    cpdef list sides_of(self, UnderlyingState state)
    @cython.locals(index=i64)
    cpdef list sides_on(self, i64 cloud)
    cdef bint is_permitted(self, UnderlyingState state) except -1
    cdef bint is_standing(self, SideState side) noexcept
    cdef i64 clearable(self, SideState side)
    cdef inline Route _route(self, SideState side)
    cpdef read(self, const i64[::1] indices, i64[::1] into)
    @cython.locals(sides=list, count=i64, at=Py_ssize_t, index=i64, is_firm=bint)
    @cython.locals(bid=SideState, ask=SideState)
    cpdef mark_two_sided(self, const i64[::1] rows, const i64[::1] widest, unsigned char[::1] into)

    cdef int want(self, SideState side, i64 price, i64 size, bint post_only, byte flush_id) except -1
    cdef int dequeue(self, SideState side) except -1
    cdef int drop_wanted(self, SideState side) except -1
    cpdef int withdraw(self, SideState side, byte flush_id, bint by_user) except -1
    cdef int refuse(self, SideState side, i64 price, i64 size, i64 at, byte flush_id) except -1
    @cython.locals(other=SideState, choice=int)
    cdef int enqueue(self, SideState side) except -1
    @cython.locals(size=i64, away=i64, rank=int)
    cdef int rank(self, SideState side) except -1
    cdef int park(self, SideState side) except -1
    @cython.locals(side=SideState)
    cpdef resume(self, UnderlyingState state)
    @cython.locals(side=SideState)
    cpdef withdraw_unsent(self, UnderlyingState state)
    @cython.locals(side=SideState)
    cpdef withdraw_all(self, UnderlyingState state)
    @cython.locals(at=i64, count=i64)
    cpdef i64 withdraw_unfit(self, const i64[::1] rows, i64 now, bint collar)
    @cython.locals(price=i64, size=i64, index=i64, fits=bint)
    cdef bint _withdraw_if_unfit(self, SideState side, i64 now, bint collar) except -1
    @cython.locals(side=SideState)
    cpdef repeat_withdrawals(self, list sides)
    @cython.locals(side=SideState, row=i64, index=i64)
    cpdef bint any_standing(self, UnderlyingState state) except -1

    @cython.locals(pending=PendingFills)
    cdef int remove_resting(self, SideState side, i64 in_order_port) except -1
    cpdef int mark_cancelled(self, SideState side, i64 in_order_port) except -1
    cpdef fill(self, SideState side, i64 ref, i64 size)
    cpdef int cancel_if_acked_by(
        self, SideState side, i64 time, bint certain, i64 in_order_port
    ) except -1
    @cython.locals(side=SideState, any_rested=bint, rested=bint)
    cpdef bint purge_if_acked_by(self, UnderlyingState state, i64 time, i64 in_order_port) except -1

    cpdef drop_unsent(self, UnderlyingState state)
    cpdef purge(self, UnderlyingState state, i64 time, i64 in_order_port)
    cdef int _add_sweep(self, UnderlyingState state, Sweep sweep) except -1
    @cython.locals(bid=SideState, ask=SideState, count=i64, first=i64, number=i64)
    cdef int catch_up(self, SideState side) except -1
    cdef int _sweep(self, SideState side, Sweep sweep) except -1
    cpdef int finish_sweeps(self, UnderlyingState state) except -1
    @cython.locals(state=UnderlyingState)
    cpdef sweep_some(self, i64 most)
    @cython.locals(rows="int[::1]", start=i64, at=i64)
    cdef i64 _sweep_rows(self, UnderlyingState state, i64 most)
