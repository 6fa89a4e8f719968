#include "keys.h"

#include "../keys/key_columns.h"
#include "../keys/weights.h"

#define DEEPEST_TUPLE 32

/* ---- Python objects ---- */

static KeyOutcome hash_nested(const KeySeeds *, PyObject *, PyObject *, uint64_t *, int depth);

static KeyOutcome hash_tuple(const KeySeeds *seeds, PyObject *tuple, PyObject *make_plain,
                             uint64_t *hash, int depth) {
    if (depth == DEEPEST_TUPLE) {
        PyErr_Format(PyExc_ValueError, "a key may be nested at most %d deep", DEEPEST_TUPLE);
        return KEY_FAILED;
    }
    *hash = hash_empty_tuple(seeds);
    for (Py_ssize_t i = 0, size = PyTuple_Size(tuple); i < size; i++) {
        uint64_t part;
        KeyOutcome outcome =
            hash_nested(seeds, PyTuple_GetItem(tuple, i), make_plain, &part, depth + 1);
        if (outcome != KEY_HASHED) return outcome;
        *hash = hash_appended(*hash, part);
    }
    return KEY_HASHED;
}

static inline bool hash_scalar(const KeySeeds *seeds, PyObject *key, uint64_t *hash) {
    const char *text = NULL;
    Py_ssize_t length = 0;
    if (PyLong_CheckExact(key)) {
        int overflow;
        *hash = hash_signed(seeds, PyLong_AsLongLongAndOverflow(key, &overflow));
        return !overflow;
    }
    if (PyUnicode_CheckExact(key)) {
        text = PyUnicode_AsUTF8AndSize(key, &length);
        if (!text) return PyErr_Clear(), false; /* a lone surrogate */
    } else if (PyBytes_CheckExact(key)) {
        text = PyBytes_AsString(key);
        length = PyBytes_Size(key);
    } else if (key != Py_None) {
        return false;
    }
    *hash = hash_text(seeds, (const uint8_t *)text, (size_t)length);
    return true;
}

/* Common enough in lists to be worth sparing the call to Python: floats and NumPy's integers. */
static bool hash_number(const KeySeeds *seeds, PyObject *key, uint64_t *hash) {
    bool hashed = false;
    if (PyFloat_Check(key)) {
        double value = PyFloat_AsDouble(key);
        *hash = hash_whole_float(seeds, value);
        if (*hash != MISSING_KEY || isnan(value)) return true;
        char *text = PyOS_double_to_string(value, 'r', 0, 0, NULL);
        if ((hashed = text != NULL)) *hash = hash_text(seeds, (const uint8_t *)text, strlen(text));
        PyMem_Free(text);
    } else if (PyIndex_Check(key) && !PyLong_Check(key) &&
               /* NumPy's integers have a denominator, and its bool does not. */
               PyObject_HasAttrString(key, "denominator")) {
        PyObject *integer = PyNumber_Index(key);
        hashed = integer && hash_scalar(seeds, integer, hash);
        Py_XDECREF(integer);
    }
    if (!hashed) PyErr_Clear();
    return hashed;
}

static KeyOutcome hash_nested(const KeySeeds *seeds, PyObject *key, PyObject *make_plain,
                              uint64_t *hash, int depth) {
    if (hash_scalar(seeds, key, hash)) return KEY_HASHED;
    if (PyTuple_Check(key)) return hash_tuple(seeds, key, make_plain, hash, depth);
    if (hash_number(seeds, key, hash)) return KEY_HASHED;
    if (!make_plain) return KEY_NOT_PLAIN;
    PyObject *plain = PyObject_CallFunctionObjArgs(make_plain, key, NULL);
    if (!plain) return KEY_FAILED;
    KeyOutcome outcome =
        hash_nested(seeds, plain, PyTuple_Check(plain) ? make_plain : NULL, hash, depth);
    Py_DECREF(plain);
    return outcome;
}

KeyOutcome hash_object(const KeySeeds *seeds, PyObject *key, PyObject *make_plain, uint64_t *hash) {
    return hash_scalar(seeds, key, hash) ? KEY_HASHED
                                         : hash_nested(seeds, key, make_plain, hash, 0);
}

/* ---- Columns. Every function takes the output array and the seed first. ---- */

static bool start_job(HashJob *job, const Py_buffer *out, unsigned long long seed) {
    *job = (HashJob){key_seeds(seed), out->buf, (size_t)out->len / 8};
    return buffer_holds(out, out->len / 8, 8, "hashes");
}

/* For values that the kernel reads at any alignment. */
static bool holds_values(const Py_buffer *view, size_t count, Py_ssize_t width) {
    if (width >= 0 && (width == 0 || (size_t)(view->len / width) >= count)) return true;
    PyErr_SetString(PyExc_ValueError, "the buffer of keys is too short");
    return false;
}

static PyObject *finish(bool succeeded, Py_buffer *views, size_t view_count) {
    for (size_t i = 0; i < view_count; i++) PyBuffer_Release(&views[i]);
    if (succeeded) Py_RETURN_NONE;
    return PyErr_Occurred() ? NULL
                            : PyErr_Format(PyExc_ValueError, "the column of keys is malformed");
}

static PyObject *py_hash_objects(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer out;
    unsigned long long seed;
    PyObject *keys, *make_plain;
    if (!PyArg_ParseTuple(args, "w*KO!O", &out, &seed, &PyList_Type, &keys, &make_plain))
        return NULL;
    HashJob job;
    bool ok = start_job(&job, &out, seed);
    for (size_t i = 0; ok && i < job.count; i++) {
        PyObject *key = Py_XNewRef(PyList_GetItem(keys, (Py_ssize_t)i));
        ok = key && hash_object(&job.seeds, key, make_plain, &job.out[i]) == KEY_HASHED;
        Py_XDECREF(key);
    }
    return finish(ok, &out, 1);
}

static PyObject *py_hash_fixed(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer views[2];
    unsigned long long seed;
    int layout;
    Py_ssize_t width;
    long long per_second;
    if (!PyArg_ParseTuple(args, "w*Kiy*nL", &views[0], &seed, &layout, &views[1], &width,
                          &per_second))
        return NULL;
    HashJob job;
    bool ok = start_job(&job, &views[0], seed) && holds_values(&views[1], job.count, width);
    Py_BEGIN_ALLOW_THREADS
    ok = ok && hash_fixed(job, (Layout)layout, views[1].buf, (size_t)width, per_second);
    Py_END_ALLOW_THREADS
    return finish(ok, views, 2);
}

static PyObject *py_hash_strings(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer views[3];
    unsigned long long seed;
    int large, numerals;
    if (!PyArg_ParseTuple(args, "w*Ky*py*p", &views[0], &seed, &views[1], &large, &views[2],
                          &numerals))
        return NULL;
    HashJob job;
    int width = large ? 8 : 4;
    bool ok = start_job(&job, &views[0], seed) && holds_values(&views[1], job.count + 1, width);
    Bytes data = {views[2].buf, (size_t)views[2].len};
    Py_BEGIN_ALLOW_THREADS
    ok = ok && (numerals ? hash_numerals : hash_strings)(job, views[1].buf, (size_t)width, data);
    Py_END_ALLOW_THREADS
    return finish(ok, views, 3);
}

static bool hash_views_of(HashJob job, const uint8_t *views, const uint8_t *valid,
                          PyObject *buffers) {
    size_t count = (size_t)PyTuple_Size(buffers), held = 0;
    Py_buffer *holds = PyMem_Calloc(count + 1, sizeof *holds);
    Bytes *data = PyMem_Calloc(count + 1, sizeof *data);
    bool ok = (holds && data) || PyErr_NoMemory();
    while (ok && held < count) {
        ok = PyObject_GetBuffer(PyTuple_GetItem(buffers, (Py_ssize_t)held), &holds[held],
                                PyBUF_SIMPLE) == 0;
        if (ok) data[held] = (Bytes){holds[held].buf, (size_t)holds[held].len}, held++;
    }
    Py_BEGIN_ALLOW_THREADS
    ok = ok && hash_views(job, views, valid, data, count);
    Py_END_ALLOW_THREADS
    while (held--) PyBuffer_Release(&holds[held]);
    PyMem_Free(holds);
    PyMem_Free(data);
    return ok;
}

static PyObject *py_hash_views(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer views[3];
    unsigned long long seed;
    PyObject *buffers;
    if (!PyArg_ParseTuple(args, "w*Ky*z*O!", &views[0], &seed, &views[1], &views[2], &PyTuple_Type,
                          &buffers))
        return NULL;
    HashJob job;
    bool ok = start_job(&job, &views[0], seed) && holds_values(&views[1], job.count, 16) &&
              (!views[2].buf || holds_values(&views[2], job.count, 1)) &&
              hash_views_of(job, views[1].buf, views[2].buf, buffers);
    return finish(ok, views, 3);
}

static PyObject *py_hash_tuple_parts(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer views[2];
    unsigned long long seed;
    int first;
    if (!PyArg_ParseTuple(args, "w*Ky*p", &views[0], &seed, &views[1], &first)) return NULL;
    HashJob job;
    bool ok = start_job(&job, &views[0], seed) &&
              buffer_holds(&views[1], (Py_ssize_t)job.count, 8, "parts");
    Py_BEGIN_ALLOW_THREADS
    if (ok) hash_tuple_parts(job, views[1].buf, first);
    Py_END_ALLOW_THREADS
    return finish(ok, views, 2);
}

static PyObject *py_hash_lists(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer views[3];
    unsigned long long seed;
    if (!PyArg_ParseTuple(args, "w*Ky*y*", &views[0], &seed, &views[1], &views[2])) return NULL;
    HashJob job;
    Py_ssize_t parts = views[2].len / 8;
    bool ok = start_job(&job, &views[0], seed) && buffer_holds(&views[2], parts, 8, "parts") &&
              buffer_holds(&views[1], (Py_ssize_t)job.count, 8, "lengths");
    Py_BEGIN_ALLOW_THREADS
    ok = ok && hash_lists(job, views[1].buf, views[2].buf, (size_t)parts);
    Py_END_ALLOW_THREADS
    return finish(ok, views, 3);
}

static PyObject *py_split_weights(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer views[3];
    if (!PyArg_ParseTuple(args, "y*w*w*", &views[0], &views[1], &views[2])) return NULL;
    Py_ssize_t count = views[0].len / 8;
    size_t converted = 0;
    bool ok = true;
    for (int i = 0; i < 3; i++) ok = ok && buffer_holds(&views[i], count, 8, "weights");
    Py_BEGIN_ALLOW_THREADS
    if (ok) converted = split_weights(views[0].buf, (size_t)count, views[1].buf, views[2].buf);
    Py_END_ALLOW_THREADS
    for (int i = 0; i < 3; i++) PyBuffer_Release(&views[i]);
    return ok ? PyLong_FromSize_t(converted) : NULL;
}

static PyMethodDef functions[] = {
    {"hash_objects", py_hash_objects, METH_VARARGS, NULL},
    {"hash_fixed", py_hash_fixed, METH_VARARGS, NULL},
    {"hash_strings", py_hash_strings, METH_VARARGS, NULL},
    {"hash_views", py_hash_views, METH_VARARGS, NULL},
    {"hash_tuple_parts", py_hash_tuple_parts, METH_VARARGS, NULL},
    {"hash_lists", py_hash_lists, METH_VARARGS, NULL},
    {"split_weights", py_split_weights, METH_VARARGS, NULL},
    {0},
};

int register_keys(PyObject *module) {
#define EXPORT(name) PyModule_AddIntConstant(module, #name, name)
    bool failed = EXPORT(LAYOUT_SIGNED) || EXPORT(LAYOUT_UNSIGNED) || EXPORT(LAYOUT_WHOLE_FLOAT) ||
                  EXPORT(LAYOUT_BINARY) || EXPORT(LAYOUT_PADDED_BYTES) ||
                  EXPORT(LAYOUT_PADDED_UCS4) || EXPORT(LAYOUT_ADDRESS) || EXPORT(LAYOUT_UUID) ||
                  EXPORT(LAYOUT_DATE) || EXPORT(LAYOUT_TIMESTAMP) || EXPORT(LAYOUT_TIME) ||
                  EXPORT(LAYOUT_DURATION) || EXPORT(LAYOUT_SHORT_FLOAT);
    return failed ? -1 : PyModule_AddFunctions(module, functions);
}
