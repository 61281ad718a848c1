cimport cython

from meiclient.capture.redact cimport Redactor
from meiclient.capture.segments cimport Connection, i64

cdef i64 _BATCH_BYTES, _RECORD_BYTES, _SENT, _RECEIVED, _OPENED, _CLOSED, _NOTE

cdef class Recorder

@cython.final
cdef class RecordQueue:
    cdef public bint open
    cdef object _clock, _on_batch, _records, _append, _pop
    cdef i64 _size
    cdef set _secrets

    cdef void add(self, Recorder recorder, i64 kind, object data, i64 size)
    @cython.locals(recorder=Recorder, kind=i64, count=i64, size=i64)
    cpdef tuple encode(self, i64 most)
    cdef _redact(self, text)

@cython.final
cdef class Recorder:
    cdef RecordQueue _queue
    cdef Connection _connection
    cdef Redactor _redactor
    cdef bint _open

    cpdef void sent(self, bytes data)
    cpdef void received(self, bytes data)
    cpdef void closed(self)
    cdef void _record(self, i64 kind, bytes data)
    cdef void encode(self, list blocks, i64 kind, object wall, bytes data, set secrets)
