/* The kernels behind a profile's top values and histograms. */
#include "binding.h"

#include <math.h>

#include "../profiles/buckets.h"
#include "../profiles/common_keys.h"

/* Places in the kernel's index are 32 bits wide. */
#define MOST_ROWS (1 << 28)

static PyObject *find_common_keys(PyObject *module, PyObject *arguments) {
    (void)module;
    Py_buffer hashes, weights, out;
    double least_share, slack;
    Py_ssize_t few;
    if (!PyArg_ParseTuple(arguments, "y*y*dnw*", &hashes, &weights, &least_share, &few, &out))
        return NULL;
    Py_ssize_t count = hashes.len / 8;
    PyObject *result = NULL;
    if (count > MOST_ROWS || few < 0) {
        PyErr_SetString(PyExc_ValueError, "too many rows, or fewer than no buckets");
    } else if (buffer_holds(&hashes, count, 8, "hashes") &&
               (!weights.len || buffer_holds(&weights, count, 8, "weights")) &&
               buffer_holds(&out, count * (Py_ssize_t)(sizeof(CommonKey) / 8), 8, "keys")) {
        ptrdiff_t found;
        Py_BEGIN_ALLOW_THREADS
        found = common_keys(hashes.buf, weights.len ? weights.buf : NULL, (size_t)count,
                            least_share, (size_t)few, out.buf, &slack);
        Py_END_ALLOW_THREADS
        result = found < 0 ? PyErr_NoMemory() : Py_BuildValue("nd", (Py_ssize_t)found, slack);
    }
    PyBuffer_Release(&hashes);
    PyBuffer_Release(&weights);
    PyBuffer_Release(&out);
    return result;
}

static PyObject *count_in_buckets(PyObject *module, PyObject *arguments) {
    (void)module;
    Py_buffer values, weights, out;
    BucketRange range = {0, INFINITY, -INFINITY};
    if (!PyArg_ParseTuple(arguments, "y*y*iw*", &values, &weights, &range.precision, &out))
        return NULL;
    Py_ssize_t count = values.len / 8;
    PyObject *result = NULL;
    if (range.precision < 0 || range.precision > FRACTION_BITS) {
        PyErr_SetString(PyExc_ValueError, "the precision must be from 0 to 52 bits");
    } else if (buffer_holds(&values, count, 8, "values") &&
               (!weights.len || buffer_holds(&weights, count, 8, "weights")) &&
               buffer_holds(&out, MOST_BUCKETS * (Py_ssize_t)(sizeof(Bucket) / 8), 8, "buckets")) {
        ptrdiff_t used;
        Py_BEGIN_ALLOW_THREADS
        used = fill_histogram(values.buf, weights.len ? weights.buf : NULL, (size_t)count, &range,
                              out.buf);
        Py_END_ALLOW_THREADS
        result = used < 0 ? PyErr_NoMemory()
                          : Py_BuildValue("nidd", (Py_ssize_t)used, range.precision, range.minimum,
                                          range.maximum);
    }
    PyBuffer_Release(&values);
    PyBuffer_Release(&weights);
    PyBuffer_Release(&out);
    return result;
}

static PyMethodDef functions[] = {
    {"count_in_buckets", count_in_buckets, METH_VARARGS, NULL},
    {"find_common_keys", find_common_keys, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

int register_profiles(PyObject *module) { return PyModule_AddFunctions(module, functions); }
