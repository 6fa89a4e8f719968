/* The index of groups, and the bank of their sketches. Lists of numbers are arrays of int64.
 *
 * The calls that run once per row let go of the GIL, and the object refuses other threads
 * meanwhile. All others keep it, so threads may share a finished summary. */
#include "cells.h"

#include <stdlib.h>
#include <structmember.h>

#include "../groups/bank.h"
#include "../groups/index.h"
#include "../groups/tables.h"

#define WORDS(view) ((view).len / 8)

/* Ends a call: lets go of its buffers, and passes on its result. */
static PyObject *released(Py_buffer *views, int count, PyObject *result) {
    while (count--) PyBuffer_Release(&views[count]);
    return result;
}

static PyObject *none_if(bool ok) { return ok ? Py_NewRef(Py_None) : NULL; }

static bool require(bool condition, const char *fault) {
    if (!condition) PyErr_SetString(PyExc_ValueError, fault);
    return condition;
}

static bool idle(bool busy) {
    if (busy) PyErr_SetString(PyExc_RuntimeError, "another thread is counting into this summary");
    return !busy;
}

/* Whether each of the views holds `words` words. One that was None is passed over. */
static bool all_hold(const Py_buffer *views, int count, Py_ssize_t words) {
    while (count--) {
        if (views[count].buf && !buffer_holds(&views[count], words, 8, "an argument")) return false;
    }
    return true;
}

static bool all_below(const Py_buffer *view, size_t limit) {
    if (!all_hold(view, 1, WORDS(*view))) return false;
    const uint64_t *numbers = view->buf;
    bool below = true;
    for (Py_ssize_t i = 0; i < WORDS(*view); i++) below &= numbers[i] < limit;
    return require(below, "a number is out of range");
}

static void free_object(PyObject *self) {
    PyTypeObject *type = Py_TYPE(self);
    ((freefunc)PyType_GetSlot(type, Py_tp_free))(self);
    Py_DECREF(type);
}

/* ---- Index ---- */

typedef struct {
    PyObject_HEAD
    Index index;
    bool busy;
} IndexObject;

static void index_dealloc(IndexObject *self) {
    free(self->index.slots);
    free_object((PyObject *)self);
}

static PyObject *find(IndexObject *self, PyObject *args) {
    Py_buffer v[2];
    if (!PyArg_ParseTuple(args, "y*w*", &v[0], &v[1])) return NULL;
    bool ok = idle(self->busy) && all_hold(v, 2, WORDS(v[0]));
    if (ok) index_find(&self->index, v[0].buf, (size_t)WORDS(v[0]), v[1].buf);
    return released(v, 2, none_if(ok));
}

static PyObject *add(IndexObject *self, PyObject *args) {
    Py_buffer v[3];
    if (!PyArg_ParseTuple(args, "y*w*w*", &v[0], &v[1], &v[2])) return NULL;
    if (!idle(self->busy) || !all_hold(v, 3, WORDS(v[0]))) return released(v, 3, NULL);
    size_t before = self->index.count;
    self->busy = true;
    PyThreadState *thread = PyEval_SaveThread();
    bool ok = index_add(&self->index, v[0].buf, (size_t)WORDS(v[0]), v[1].buf, v[2].buf);
    PyEval_RestoreThread(thread);
    self->busy = false;
    return released(v, 3, ok ? PyLong_FromSize_t(self->index.count - before) : PyErr_NoMemory());
}

static PyObject *tally_codes(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer v[2];
    int wide = false;
    unsigned int first = 0;
    if (!PyArg_ParseTuple(args, "y*w*|pI", &v[0], &v[1], &wide, &first)) return NULL;
    size_t size = wide ? 8 : 4, count = (size_t)v[0].len / size;
    if (!buffer_holds(&v[0], (Py_ssize_t)count, size, "codes") || !all_hold(&v[1], 1, WORDS(v[1])))
        return released(v, 2, NULL);
    PyThreadState *thread = PyEval_SaveThread();
    bool ok = count_codes(v[0].buf, count, size / 4, first, v[1].buf, (size_t)WORDS(v[1]));
    PyEval_RestoreThread(thread);
    return released(v, 2, none_if(require(ok, "an index lies outside its dictionary")));
}

static PyObject *arrange(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer v[4]; /* codes, values, next, out */
    if (!PyArg_ParseTuple(args, "y*y*w*w*", &v[0], &v[1], &v[2], &v[3])) return NULL;
    Py_ssize_t count = v[0].len / 4;
    if (!buffer_holds(&v[0], count, 4, "codes") || !all_hold(&v[1], 1, count) ||
        !all_hold(&v[2], 1, WORDS(v[2])) || !all_hold(&v[3], 1, WORDS(v[3])))
        return released(v, 4, NULL);
    PyThreadState *thread = PyEval_SaveThread();
    bool ok = arrange_by_code(v[0].buf, v[1].buf, (size_t)count, v[2].buf, (size_t)WORDS(v[2]),
                              v[3].buf, (size_t)WORDS(v[3]));
    PyEval_RestoreThread(thread);
    return released(v, 4, none_if(require(ok, "a number is out of range")));
}

/* ---- Bank ---- */

typedef struct {
    PyObject_HEAD
    Bank bank;
    PyObject *blank; /* the core that the sketches are like; it words their errors */
    bool busy;
} BankObject;

static PyTypeObject *bank_type;

static PyObject *bank_new(PyTypeObject *type, PyObject *args, PyObject *named) {
    PyObject *blank;
    const Cells *cells = PyArg_ParseTuple(args, "O", &blank) ? cells_of(blank) : NULL;
    if (!cells || !require(!cells->slots, "expected an empty sketch")) return NULL;
    BankObject *self = (BankObject *)PyType_GenericNew(type, args, named);
    if (self) self->bank.blank = *cells, self->blank = Py_NewRef(blank);
    return (PyObject *)self;
}

static void bank_dealloc(BankObject *self) {
    bank_keep(&self->bank, NULL, 0);
    free(self->bank.members);
    Py_DECREF(self->blank);
    free_object((PyObject *)self);
}

static bool succeeded(const BankObject *self, CellsStatus status) {
    if (status == CELLS_NO_MEMORY) PyErr_NoMemory();
    if (status == CELLS_OVERFLOW)
        Py_XDECREF(PyObject_CallMethod(self->blank, "_raise_overflow", NULL));
    return status == CELLS_OK;
}

static bool has_all(const BankObject *self, const Py_buffer *numbers) {
    return idle(self->busy) && all_below(numbers, self->bank.count);
}

static size_t number_at(const Py_buffer *numbers, Py_ssize_t i) {
    return ((const size_t *)numbers->buf)[i];
}

static Cells sketch_at(const BankObject *self, const Py_buffer *numbers, Py_ssize_t i) {
    return bank_sketch(&self->bank, number_at(numbers, i));
}

static bool alike(const BankObject *self, const Cells *other) {
    const Cells *ours = &self->bank.blank;
    return other && require(other->cell_count == ours->cell_count && other->levels == ours->levels,
                            "expected a sketch of the same kind and size");
}

static PyObject *grow(BankObject *self, PyObject *args) {
    Py_ssize_t count;
    return none_if(PyArg_ParseTuple(args, "n", &count) && idle(self->busy) &&
                   succeeded(self, bank_grow(&self->bank, (size_t)count)));
}

static PyObject *keep(BankObject *self, PyObject *args) {
    Py_buffer v;
    if (!PyArg_ParseTuple(args, "y*", &v)) return NULL;
    bool ok = has_all(self, &v);
    if (ok) bank_keep(&self->bank, v.buf, (size_t)WORDS(v));
    return released(&v, 1, none_if(ok));
}

static bool adds_up_to(const Py_buffer *lengths, size_t total) {
    if (!all_below(lengths, total + 1)) return false;
    Fixed sum = 0;
    for (Py_ssize_t i = 0; i < WORDS(*lengths); i++) sum += ((const uint64_t *)lengths->buf)[i];
    return require(sum == total, "the runs are too long or too short");
}

static PyObject *update(BankObject *self, PyObject *args) {
    Py_buffer v[4]; /* hashes, wholes, fractions, lengths */
    Py_ssize_t stride, offset, most_memory, threads;
    if (!PyArg_ParseTuple(args, "y*z*z*y*nnnn", &v[0], &v[1], &v[2], &v[3], &stride, &offset,
                          &most_memory, &threads))
        return NULL;
    bool ok = idle(self->busy) && all_hold(v, 3, WORDS(v[0])) &&
              adds_up_to(&v[3], (size_t)WORDS(v[0])) &&
              require(0 <= offset && offset < stride &&
                          (size_t)WORDS(v[3]) <= self->bank.count / (size_t)stride,
                      "no such sketch");
    if (!ok) return released(v, 4, NULL);
    Updates updates = {v[0].buf, v[1].buf, v[1].buf ? v[2].buf : NULL, (size_t)WORDS(v[0])};
    Runs runs = {v[3].buf, (size_t)WORDS(v[3]), (size_t)stride, (size_t)offset};
    self->busy = true;
    PyThreadState *thread = PyEval_SaveThread();
    CellsStatus status =
        bank_update(&self->bank, runs, updates, (size_t)most_memory, (size_t)threads);
    PyEval_RestoreThread(thread);
    self->busy = false;
    return released(v, 4, none_if(succeeded(self, status)));
}

static PyObject *combine(BankObject *self, PyObject *args) {
    Py_buffer v[2];
    BankObject *other;
    int subtract;
    if (!PyArg_ParseTuple(args, "y*O!y*p", &v[0], bank_type, &other, &v[1], &subtract)) return NULL;
    bool ok = has_all(self, &v[0]) && has_all(other, &v[1]) && all_hold(v, 2, WORDS(v[0])) &&
              alike(self, &other->bank.blank);
    for (Py_ssize_t i = 0; ok && i < WORDS(v[0]); i++) {
        Cells ours = sketch_at(self, &v[0], i), theirs = sketch_at(other, &v[1], i);
        ok = cells_can_merge(&ours, &theirs, subtract) || succeeded(self, CELLS_OVERFLOW);
    }
    for (Py_ssize_t i = 0; ok && i < WORDS(v[0]); i++) {
        Cells theirs = sketch_at(other, &v[1], i);
        ok = succeeded(self, bank_merge(&self->bank, number_at(&v[0], i), &theirs, subtract));
    }
    return released(v, 2, none_if(ok));
}

/* The other's state, if the bank has this number and the core is like its sketches. */
static Cells *partner(const BankObject *self, Py_ssize_t number, PyObject *core) {
    Cells *cells = cells_of(core);
    bool ok = alike(self, cells) && idle(self->busy) &&
              require((size_t)number < self->bank.count, "no such sketch");
    return ok ? cells : NULL;
}

static PyObject *take(BankObject *self, PyObject *args) {
    Py_ssize_t number;
    PyObject *core;
    int subtract;
    if (!PyArg_ParseTuple(args, "nOp", &number, &core, &subtract)) return NULL;
    Cells *cells = partner(self, number, core);
    return none_if(cells &&
                   succeeded(self, bank_merge(&self->bank, (size_t)number, cells, subtract)));
}

static PyObject *give(BankObject *self, PyObject *args) {
    Py_ssize_t number;
    PyObject *core;
    if (!PyArg_ParseTuple(args, "nO", &number, &core)) return NULL;
    Cells *cells = partner(self, number, core);
    if (!cells) return NULL;
    Cells own = bank_sketch(&self->bank, (size_t)number);
    return none_if(succeeded(self, cells_merge(cells, &own, false)));
}

static PyObject *describe(BankObject *self, PyObject *args) {
    Py_buffer v[4];
    if (!PyArg_ParseTuple(args, "y*w*w*w*", &v[0], &v[1], &v[2], &v[3])) return NULL;
    bool ok = has_all(self, &v[0]) && all_hold(v, 4, WORDS(v[0]));
    int64_t *keys = v[1].buf, *fractional = v[2].buf;
    double *totals = v[3].buf;
    for (Py_ssize_t i = 0; ok && i < WORDS(v[0]); i++) {
        Cells sketch = sketch_at(self, &v[0], i);
        keys[i] = sketch.folded ? -1 : (int64_t)sketch.keys;
        fractional[i] = has_fractions(&sketch);
        totals[i] = (double)(__int128)sketch.total * 0x1p-64;
    }
    return released(v, 4, none_if(ok));
}

/* Working space for any of these tables, which have at most `room` keys in all. */
static Pair *space_for(const BankObject *self, const Py_buffer *numbers, size_t room) {
    size_t most = 0, all = 0;
    if (!has_all(self, numbers)) return NULL;
    for (Py_ssize_t i = 0; i < WORDS(*numbers); i++) {
        Cells table = sketch_at(self, numbers, i);
        if (!require(!table.folded, "expected tables")) return NULL;
        all += table.keys, most = table.keys > most ? table.keys : most;
    }
    if (!require(all <= room, "the buffers are too short")) return NULL;
    Pair *space = malloc((2 * most + 1) * sizeof(Pair));
    return space ? space : (Pair *)PyErr_NoMemory();
}

/* Writes the tables' entries or frequencies in two columns, and the row at which each table
 * ends. */
static PyObject *read_tables(BankObject *self, PyObject *args) {
    Py_buffer v[4]; /* numbers, ends, weights, and hashes or counts of keys */
    int entries;
    if (!PyArg_ParseTuple(args, "y*w*w*w*p", &v[0], &v[1], &v[2], &v[3], &entries)) return NULL;
    bool ok = all_hold(v, 2, WORDS(v[0])) && all_hold(&v[2], 2, WORDS(v[2]));
    Pair *space = ok ? space_for(self, &v[0], (size_t)WORDS(v[2])) : NULL;
    size_t end = 0;
    for (Py_ssize_t i = 0; space && i < WORDS(v[0]); i++) {
        Cells table = sketch_at(self, &v[0], i);
        if (i + 8 < WORDS(v[0])) __builtin_prefetch(&self->bank.members[number_at(&v[0], i + 8)]);
        if (i + 4 < WORDS(v[0])) prefetch_member(&self->bank.members[number_at(&v[0], i + 4)]);
        double *weights = (double *)v[2].buf + end;
        if (entries) table_entries(&table, space, (uint64_t *)v[3].buf + end, weights);
        end += entries ? table.keys
                       : table_frequencies(&table, space, weights, (int64_t *)v[3].buf + end);
        ((int64_t *)v[1].buf)[i] = (int64_t)end;
    }
    PyObject *result = none_if(space);
    free(space);
    return released(v, 4, result);
}

static PyObject *store(BankObject *self, PyObject *args) {
    Py_buffer v[4]; /* numbers, starts, head, out */
    if (!PyArg_ParseTuple(args, "y*y*y*w*", &v[0], &v[1], &v[2], &v[3])) return NULL;
    size_t room = (size_t)v[3].len;
    bool ok = all_hold(v, 2, WORDS(v[0])) && all_below(&v[1], room) &&
              buffer_holds(&v[2], TABLE_HEAD, 1, "the head");
    Pair *space = ok ? space_for(self, &v[0], SIZE_MAX) : NULL;
    ok = space != NULL;
    for (Py_ssize_t i = 0; ok && i < WORDS(v[0]); i++) {
        Cells table = sketch_at(self, &v[0], i);
        size_t start = number_at(&v[1], i);
        ok = require(table_stored_size(&table) <= room - start, "the buffer is too short");
        if (ok) table_store(&table, space, v[2].buf, (uint8_t *)v[3].buf + start);
    }
    free(space);
    return released(v, 4, none_if(ok));
}

/* Adds stored tables. Returns how many it took: it stops at anything that is not an intact one. */
static PyObject *load(BankObject *self, PyObject *args) {
    Py_buffer v[5]; /* numbers, starts, ends, head, data */
    int subtract;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*p", &v[0], &v[1], &v[2], &v[3], &v[4], &subtract))
        return NULL;
    bool ok = idle(self->busy) && all_hold(v, 3, WORDS(v[0])) &&
              buffer_holds(&v[3], TABLE_HEAD, 1, "the head");
    const size_t *numbers = v[0].buf, *starts = v[1].buf, *ends = v[2].buf;
    Py_ssize_t i = 0;
    for (; ok && i < WORDS(v[0]); i++) {
        ok = require(
            numbers[i] < self->bank.count && starts[i] <= ends[i] && ends[i] <= (size_t)v[4].len,
            "a number is out of range");
        if (!ok) break;
        Cells table = self->bank.blank;
        const uint8_t *stored = (const uint8_t *)v[4].buf + starts[i];
        CellsStatus status = table_load(&table, v[3].buf, stored, ends[i] - starts[i]);
        if (!status) status = bank_merge(&self->bank, numbers[i], &table, subtract);
        cells_clear(&table);
        if (status == CELLS_MALFORMED) break;
        ok = succeeded(self, status);
    }
    return released(v, 5, ok ? PyLong_FromSsize_t(i) : NULL);
}

static PyObject *find_parts(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer v[2];
    if (!PyArg_ParseTuple(args, "y*w*", &v[0], &v[1])) return NULL;
    if (!all_hold(&v[1], 1, WORDS(v[1]))) return released(v, 2, NULL);
    size_t count = split_parts(v[0].buf, (size_t)v[0].len, v[1].buf, (size_t)WORDS(v[1]));
    return released(v, 2, PyLong_FromSize_t(count));
}

#define METHOD(name) {#name, (PyCFunction)name, METH_VARARGS, NULL}

static PyMethodDef index_methods[] = {METHOD(find), METHOD(add), {0}};
static PyMethodDef bank_methods[] = {
    METHOD(grow), METHOD(keep),     METHOD(update),      METHOD(combine), METHOD(take),
    METHOD(give), METHOD(describe), METHOD(read_tables), METHOD(store),   METHOD(load),
    {0},
};
static PyMemberDef bank_members[] = {
    {"count", T_PYSSIZET, offsetof(BankObject, bank.count), READONLY, NULL},
    {"memory", T_PYSSIZET, offsetof(BankObject, bank.memory), READONLY, NULL},
    {0},
};
static PyMethodDef functions[] = {METHOD(tally_codes), METHOD(arrange), METHOD(find_parts), {0}};

static PyTypeObject *add_type(PyObject *module, const char *name, int size, PyType_Slot *slots) {
    PyType_Spec spec = {name, size, 0, Py_TPFLAGS_DEFAULT, slots};
    PyTypeObject *type = (PyTypeObject *)PyType_FromSpec(&spec);
    return type && PyModule_AddType(module, type) == 0 ? type : NULL;
}

int register_groups(PyObject *module) {
    PyType_Slot index_slots[] = {
        {Py_tp_new, PyType_GenericNew},
        {Py_tp_dealloc, index_dealloc},
        {Py_tp_methods, index_methods},
        {0},
    };
    PyType_Slot bank_slots[] = {
        {Py_tp_new, bank_new},
        {Py_tp_dealloc, bank_dealloc},
        {Py_tp_methods, bank_methods},
        {Py_tp_members, bank_members},
        {0},
    };
    tables_prepare();
    bank_type = add_type(module, "entrosketch._native.Bank", sizeof(BankObject), bank_slots);
    if (!bank_type ||
        !add_type(module, "entrosketch._native.Index", sizeof(IndexObject), index_slots) ||
        PyModule_AddIntConstant(module, "BANK_SKETCH_BYTES", sizeof(Member)) < 0)
        return -1;
    return PyModule_AddFunctions(module, functions);
}
