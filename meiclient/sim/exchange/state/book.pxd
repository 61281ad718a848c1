cimport cython

ctypedef long long i64

cdef class Book

@cython.final
cdef class Interest:
    cdef public Book book
    cdef public bint is_bid
    cdef public i64 price, size, sequence, client_message_id, index, quoted_size, post_only
    cdef public i64 equote_id, event_id, rival, limit
    cdef public object account, gateway, kind, short_sale, origin

    @cython.locals(book=Book, is_bid=bint, price=i64, others=dict, other=Interest)
    cpdef bint post(self)
    cpdef bint reaches(self, i64 price)

@cython.final
cdef class Book:
    cdef public tuple sides, ticks, legs, away
    cdef public list watchers
    cdef public i64 low_tick, high_tick
    cdef public object option_class, security_id, contract, active, closing_only
    cdef public object auction, imbalance_ends

    @cython.locals(best=i64, size=i64, order_size=i64, price=i64, is_order=bint)
    @cython.locals(side=dict, each=Interest)
    cpdef tuple top(self, bint is_bid, list orders)
    cpdef changed(self)
