cimport cython
from libc cimport math

cdef double _ROOT_TWO, _ROOT_TWO_PI, _CLOSE
cdef int _STEPS

@cython.locals(low=double, high=double, d1=double, twice=double)
cpdef double time_value(double spot, double strike, double deviation) noexcept
@cython.locals(mean=double, distance=double, share=double, least=double, deviation=double)
@cython.locals(value=double, ratio=double, vega=double, step=double, is_close=bint, _=int)
cpdef double implied_deviation(double spot, double strike, double premium, double guess) noexcept
@cython.locals(at=Py_ssize_t, strike=double, value=double, before=double, after=double)
@cython.locals(sign=double, exercised=double, deviation=double, rest=double)
cpdef reprice(
    const double[:, :] terms, const unsigned char[::1] calls, double[::1] deviations,
    double[::1] into,
)
