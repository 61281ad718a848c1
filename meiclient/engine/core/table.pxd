cimport cython

from meiclient.engine.core.gate cimport Gate, Retired, i64

cdef i64 STRIPE

@cython.final
cdef class Tally:
    cdef public i64 epoch, accepted, test, unknown, discarded, blocks, quotes
    cdef i64[::1] unsettled

    cpdef bint is_settled(self, i64 epoch)

@cython.final
cdef class Table:
    cdef readonly Gate gate
    cdef Tally tally
    cdef list routes, retired
    cdef object ask
    cdef bint late_fills
    cdef readonly i64 rows
    cdef public list refused
    cdef dict obstacles
    cdef public int[::1] want_price, want_size, queue, ahead, behind, first, last, lane
    cdef public int[::1] sent_price, sent_size, flying, flying_size
    cdef public int[::1] rest_price, rest_size, rest_lane, reach
    cdef public i64[::1] sent_ref, rest_ref, rest_time, purged_at, group_flying, touched
    cdef public unsigned char[::1] want_post_only, pending, by_user, stepped, epoch
    cdef public unsigned char[::1] sent_post_only, traded, doubt, cut, owed, blocked
    cdef public unsigned char[::1] verdict, held, suspect, quoted

    cpdef fit(self)
    cdef bint is_open(self, i64 group)
    cpdef forget(self)
    cpdef bint is_standing(self, i64 side) noexcept
    cdef bint may_trade(self, i64 side) noexcept
    cdef i64 clearable(self, i64 side)
    cpdef tuple read(self, i64 side)
    cdef list _lanes(self, i64 side)
    cdef wish(self, i64 side, i64 price, i64 size, bint post_only, i64 epoch)
    cdef void settle(self, i64 side) noexcept
    cpdef void abandon(self, i64 side) noexcept
    cpdef withdraw(self, i64 side, i64 epoch, bint by_user)
    cdef refuse(self, i64 side, i64 price, i64 size, i64 index)
    cdef enqueue(self, i64 side)
    cdef void unlink(self, i64 side) noexcept
    cpdef resume(self, const int[::1] rows)
    cpdef discard(self, const int[::1] rows, bint withdraw)
    cpdef pull(self, const int[::1] rows)
    cpdef repeat_withdrawals(self)
    @cython.locals(retired=Retired)
    cdef vacate(self, i64 side, i64 via)
    cpdef clear(self, i64 side, i64 via)
    cpdef fill(self, i64 side, i64 ref, i64 size)
    cpdef purge(self, i64 side, i64 time, bint certain, i64 via)
    cpdef i64 purge_rows(self, const int[::1] rows, i64 time, bint certain, i64 via)
    cpdef unblock(self, const int[::1] rows)
    cpdef bint any_standing(self, const int[::1] rows)
