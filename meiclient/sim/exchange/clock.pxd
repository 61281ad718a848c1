cimport cython

@cython.final
cdef class Clock:
    cdef public object now
    cdef object _offset, _last_stamp, _order
    cdef list _timers

cdef _checked(now)
