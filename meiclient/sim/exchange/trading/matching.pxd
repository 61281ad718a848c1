cimport cython

from meiclient.sim.exchange.state.book cimport Book, Interest, i64

@cython.locals(book=Book, resting=Interest, reached=list)
cpdef arrive(Interest incoming)
@cython.locals(book=Book, price=i64)
cpdef manage(Interest incoming)
@cython.locals(maker=Interest)
cpdef allocate(Interest taker, makers, event_id=*)
@cython.locals(each=Interest, by_price=dict, is_bid=bint)
cpdef levels(interest, best=*)
@cython.locals(each=Interest, parts=list)
cpdef list fills(size, interest)
@cython.locals(ask=Interest, bid=Interest)
cdef bint _has_priority(Book book, maker)
@cython.locals(taker=Interest, maker=Interest, each=Interest, book=Book, traded=dict)
cpdef execute(trades, event_id=*)
