cimport cython

@cython.final
cdef class Clock:
    cdef public object now
    cdef object _offset, _last_stamp, _order, _seconds_at
    cdef list _timers, _observers
    cdef double _seconds

    cpdef double seconds(self)
    cdef _move_to(self, time)

cdef _checked(now)
