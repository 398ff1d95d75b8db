# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""The loops over rows. native.pyi documents what Python sees of them.

Each folder has one job, and its all.pxi says what it offers and needs. They are compiled as one module, so that
the C compiler can inline across them.
"""

cimport cython
from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_FillInfo, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.dict cimport PyDict_GetItemWithError
from cpython.exc cimport PyErr_CheckSignals
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.ref cimport Py_INCREF, PyObject
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from cpython.unicode cimport PyUnicode_AsUTF8AndSize, PyUnicode_Compare, PyUnicode_DecodeUTF8
from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int8_t, int32_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, realloc, strtod
from libc.string cimport memchr, memcmp, memcpy, memmove, memset

from heapq import heappop, heappush
from os import urandom
from time import perf_counter

try:
    # The same function as hashlib's, without the cost of loading OpenSSL.
    from _blake2 import blake2b
except ImportError:
    from hashlib import blake2b

from msgpack import UnpackException, packb, unpackb

from kbstore._errors import CALCULATION_FAILURES, LimitError, damaged as damage_error
from kbstore._language.order import order_key, rank, spelling

cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object text)

cdef extern from *:
    int __builtin_popcountll(unsigned long long bits) nogil
    int __builtin_ctz(unsigned int bits) nogil
    void __builtin_prefetch(const void* address) nogil

ctypedef uint8_t u8
ctypedef uint32_t u32
ctypedef uint64_t u64
ctypedef Py_ssize_t size

cdef u32 LAST_TOKEN = 0xFFFFFFFFU
cdef u64 NO_TOKEN = 0x100000000ULL

include "rows/all.pxi"
include "tables/all.pxi"
include "words/all.pxi"
include "reading/all.pxi"
include "writing/all.pxi"
include "plans/all.pxi"
include "chaining/all.pxi"
