cimport cython

from meiclient.engine.core.records cimport i64

cdef i64 HIGHEST, LISTS, WITHDRAWALS

@cython.locals(rank=i64)
cpdef i64 rank_of(i64 at_risk) noexcept

@cython.final
cdef class SendQueues:
    cdef i64 start
    cdef public int[::1] links
    cdef int[::1] length, highest

    cdef int add(self, i64 port, i64 index, bint is_withdrawal) except -1
    cdef int remove(self, i64 port, i64 index) except -1
    cdef int change_rank(self, i64 port, i64 index, int old, int rank) except -1
    @cython.locals(lists=i64, rank=i64, step=i64)
    cdef int first(self, i64 port, bint by_age) except -2
    @cython.locals(head=i64, last=i64)
    cdef inline int _append(self, i64 port, i64 which, i64 node) except -1
    @cython.locals(ahead=i64, behind=i64)
    cdef inline int _unlink(self, i64 node) except -1
