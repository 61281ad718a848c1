cimport cython

from meiclient.engine.core.gate cimport Gate, Retired
from meiclient.engine.core.records cimport Group, Queue, Side, Tally, byte, i64

cdef i64 STRIPE

@cython.final
cdef class Table:
    cdef readonly Gate gate
    cdef Tally tally
    cdef list routes, retired, sides, groups, queues
    cdef object ask
    cdef bint late_fills
    cdef public list refused

    @cython.locals(side=Side)
    cpdef Side side(self, i64 index)
    cdef Side _add_series(self, i64 index)
    @cython.locals(other=Side)
    cdef Side other(self, Side side)
    cpdef Group group(self, i64 number)
    @cython.locals(group=Group)
    cdef bint is_open(self, Side side) except -1
    @cython.locals(group=Group)
    cpdef forget(self)
    cdef bint is_standing(self, Side side) noexcept
    cdef i64 clearable(self, Side side)
    cdef list _lanes(self, Side side)
    @cython.locals(side=Side)
    cpdef read(self, const i64[::1] indices, i64[::1] into)

    cdef wish(self, Side side, i64 price, i64 size, bint post_only, byte epoch)
    cdef settle(self, Side side)
    cdef abandon(self, Side side)
    cpdef withdraw(self, Side side, byte epoch, bint by_user)
    cdef refuse(self, Side side, i64 price, i64 size, i64 at)
    @cython.locals(queue=Queue, ahead=Side, choice=i64)
    cdef enqueue(self, Side side)
    @cython.locals(queue=Queue, ahead=Side, behind=Side)
    cdef unlink(self, Side side)
    @cython.locals(side=Side)
    cpdef resume(self, Group group)
    @cython.locals(side=Side)
    cpdef discard(self, Group group, bint withdraw)
    @cython.locals(side=Side)
    cpdef pull(self, Group group)
    @cython.locals(side=Side)
    cpdef repeat_withdrawals(self)

    @cython.locals(retired=Retired)
    cdef vacate(self, Side side, i64 via)
    cpdef clear(self, Side side, i64 via)
    cpdef fill(self, Side side, i64 ref, i64 size)
    cpdef purge(self, Side side, i64 time, bint certain, i64 via)
    @cython.locals(side=Side, any_rested=bint, rested=bint)
    cpdef bint purge_group(self, Group group, i64 time, bint certain, i64 via) except -1
    @cython.locals(side=Side)
    cpdef bint any_standing(self, Group group) except -1
