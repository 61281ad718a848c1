cimport cython

from meiclient.sim.exchange.state.book cimport Book, Interest, i64

cdef i64 _BID, _ASK, _INSTRUCTION, _MAX_SIZE, _TICK_BREAK, _QUOTE_SIZE

@cython.locals(low=i64, high=i64)
cdef i64 _u32(bytes data, Py_ssize_t at)

@cython.final
cdef class Block:
    cdef object _cloud, _gateway, _market, _id, _raw_mpid, _mpid, _time
    cdef bytes _entries
    cdef list _results
    cdef i64 _count, _invalid

    @cython.locals(results=list, books=dict, own=dict)
    @cython.locals(book=Book, quote=Interest)
    @cython.locals(message_id=i64, max_price=i64, min_size=i64, sequence=i64, index=i64)
    @cython.locals(entries=bytes, rows=list, at=i64, parameters=i64, price=i64, size=i64, side=i64)
    @cython.locals(is_bid=bint, reset_on_quote=bint)
    cpdef bytes enter(self)
    @cython.locals(book=Book, quote=Interest, is_bid=bint, post_only=i64)
    cdef Interest _admit(self, i64 index, product_id, i64 parameters, i64 price, i64 size, i64 side)
    cdef object _bar(self, account, Book book)
    cdef object _objection(self, account, Book book, bint is_bid, i64 price, i64 size)
    cdef bytes _response(self, status)
