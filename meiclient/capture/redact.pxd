cimport cython

ctypedef long long i64

cdef i64 _LONG, _END, _GOODBYE, _DEBUG_TEXT, _SEQUENCED

@cython.final
cdef class Redactor:
    cdef bytes _login, _header, _text_tail
    cdef i64 _left, _text_size

    @cython.locals(before=i64, start=i64, end=i64)
    cpdef bytes sent(self, bytes data)
    @cython.locals(at=i64, size=i64, start=i64, end=i64, length=i64, kind=i64)
    cpdef bytes received(self, bytes data)
    cdef void _begin(self, i64 length, i64 kind)
    cdef bytes _blank(self, bytes piece)
