cimport cython

from meiclient.feeds.core cimport runs
from meiclient.feeds.core.arbiter cimport Arbiter
from meiclient.feeds.core.runs cimport i64

@cython.final
cdef class Line:
    cdef readonly str name, address
    cdef public object up
    cdef public i64 heard, datagrams, messages, first, missed, late, malformed
    cdef Arbiter _arbiter
    cdef i64 _session, _highest

    @cython.locals(count=i64, first=i64)
    cpdef bint take_run(self, bytes data, i64 session, i64 now)
    cdef void _count(self, i64 session, i64 first, i64 last)
