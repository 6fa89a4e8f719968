/* The monitor's kernels: panes, the sample, and addresses in text. */
#include "binding.h"

#include "../keys/address_parse.h"
#include "../monitor/flow_tracking.h"
#include "../monitor/panes.h"
#include "../monitor/thinning.h"

#define MOST_ROWS (1 << 24)

static void release(Py_buffer *views, size_t count) {
    for (size_t i = 0; i < count; i++) PyBuffer_Release(&views[i]);
}

static bool require(bool condition, const char *message) {
    if (!condition) PyErr_SetString(PyExc_ValueError, message);
    return condition;
}

/* For structures of eight-byte fields. */
static bool holds_records(const Py_buffer *view, Py_ssize_t count, size_t size, const char *what) {
    return require(count >= 0 && count <= MOST_ROWS, "too many rows") &&
           buffer_holds(view, count * (Py_ssize_t)(size / 8), 8, what);
}

static PyObject *assign_panes(PyObject *module, PyObject *arguments) {
    (void)module;
    enum { TIMES, CLOCK, STARTS, PANES, VIEWS };
    Py_buffer views[VIEWS];
    long long step, lateness;
    if (!PyArg_ParseTuple(arguments, "y*LLw*w*w*", &views[TIMES], &step, &lateness, &views[CLOCK],
                          &views[STARTS], &views[PANES]))
        return NULL;
    Py_ssize_t count = views[TIMES].len / 8;
    PyObject *result = NULL;
    if (require(step > 1 && lateness >= 0, "bad step or lateness") &&
        buffer_holds(&views[TIMES], count, 8, "times") &&
        holds_records(&views[CLOCK], 1, sizeof(PaneClock), "the clock") &&
        buffer_holds(&views[STARTS], count, 8, "starts") &&
        buffer_holds(&views[PANES], count, 8, "panes")) {
        size_t runs;
        Py_BEGIN_ALLOW_THREADS
        runs = panes_assign(views[TIMES].buf, (size_t)count, step, lateness, views[CLOCK].buf,
                            views[STARTS].buf, views[PANES].buf);
        Py_END_ALLOW_THREADS
        result = PyLong_FromSize_t(runs);
    }
    release(views, VIEWS);
    return result;
}

/* An empty buffer stands for a column that is absent. */
static bool absent_or_holds(const Py_buffer *view, Py_ssize_t count, size_t size,
                            const char *what) {
    return view->len == 0 || buffer_holds(view, count, size, what);
}

static const void *unless_absent(const Py_buffer *view) { return view->len ? view->buf : NULL; }

static bool as_table(const Py_buffer *slots, FlowTable *table) {
    Py_ssize_t buckets = slots->len / 8;
    *table = (FlowTable){slots->buf, (uint64_t)buckets - 1};
    return require(buckets > 0 && !(buckets & (buckets - 1)), "buckets must be a power of two") &&
           buffer_holds(slots, buckets, 8, "slots");
}

static PyObject *track_flows(PyObject *module, PyObject *arguments) {
    (void)module;
    enum { SLOTS, SOURCE, TARGET, HEADERS, FROM, TO, COUNTS, ROWS = COUNTS + 6, VIEWS };
    Py_buffer views[VIEWS], *counts = &views[COUNTS];
    unsigned long long first_serial;
    float bounds[2];
    Py_ssize_t held;
    if (!PyArg_ParseTuple(arguments, "w*y*y*y*Kffw*ny*y*y*y*y*y*y*y*", &views[SLOTS],
                          &views[SOURCE], &views[TARGET], &views[HEADERS], &first_serial,
                          &bounds[0], &bounds[1], &views[ROWS], &held, &views[FROM], &views[TO],
                          &counts[0], &counts[1], &counts[2], &counts[3], &counts[4], &counts[5]))
        return NULL;
    Py_ssize_t count = views[SOURCE].len / 8;
    Py_ssize_t capacity = views[ROWS].len / (Py_ssize_t)sizeof(SampleRow);
    FlowTable table;
    bool fit =
        as_table(&views[SLOTS], &table) &&
        require(held >= 0 && held <= capacity, "more rows are held than fit") &&
        require(count <= UINT32_MAX, "too many events") &&
        buffer_holds(&views[SOURCE], count, 8, "sources") &&
        buffer_holds(&views[TARGET], count, 8, "targets") &&
        absent_or_holds(&views[FROM], 16 * count, 1, "source addresses") &&
        absent_or_holds(&views[TO], 16 * count, 1, "target addresses") &&
        buffer_holds(&views[HEADERS], count * (Py_ssize_t)sizeof(Header) / 2, 2, "headers") &&
        holds_records(&views[ROWS], capacity, sizeof(SampleRow), "rows");
    for (int i = COUNTS; i < ROWS; i++) fit = fit && absent_or_holds(&views[i], count, 8, "counts");
    PyObject *result = NULL;
    if (fit) {
        SampleInput input = {
            .source = views[SOURCE].buf,
            .target = views[TARGET].buf,
            .source_addresses = unless_absent(&views[FROM]),
            .target_addresses = unless_absent(&views[TO]),
            .headers = views[HEADERS].buf,
            .packets = unless_absent(&counts[0]),
            .bytes = unless_absent(&counts[1]),
            .reply_packets = unless_absent(&counts[2]),
            .reply_bytes = unless_absent(&counts[3]),
            .milliseconds = unless_absent(&counts[4]),
            .weights = unless_absent(&counts[5]),
            .first_serial = first_serial,
            .count = (size_t)count,
        };
        size_t filled = (size_t)held, read;
        unsigned marks = 0;
        Py_BEGIN_ALLOW_THREADS
        read =
            flows_track(table, &input, bounds, views[ROWS].buf, &filled, (size_t)capacity, &marks);
        Py_END_ALLOW_THREADS
        result = Py_BuildValue("nnI", (Py_ssize_t)read, (Py_ssize_t)filled, marks);
    }
    release(views, VIEWS);
    return result;
}

static PyObject *revise_rows(PyObject *module, PyObject *arguments) {
    (void)module;
    enum { SLOTS, ROWS, VIEWS };
    Py_buffer views[VIEWS];
    if (!PyArg_ParseTuple(arguments, "y*w*", &views[SLOTS], &views[ROWS])) return NULL;
    Py_ssize_t count = views[ROWS].len / (Py_ssize_t)sizeof(SampleRow);
    FlowTable table;
    bool fit = as_table(&views[SLOTS], &table) &&
               holds_records(&views[ROWS], count, sizeof(SampleRow), "rows");
    if (fit) {
        Py_BEGIN_ALLOW_THREADS
        flows_revise(table, views[ROWS].buf, (size_t)count);
        Py_END_ALLOW_THREADS
    }
    release(views, VIEWS);
    return fit ? Py_NewRef(Py_None) : NULL;
}

static PyObject *thin_sample(PyObject *module, PyObject *arguments) {
    (void)module;
    Py_buffer rows;
    Py_ssize_t most[2];
    float bounds[2];
    if (!PyArg_ParseTuple(arguments, "w*nnff", &rows, &most[0], &most[1], &bounds[0], &bounds[1]))
        return NULL;
    Py_ssize_t count = rows.len / (Py_ssize_t)sizeof(SampleRow);
    PyObject *result = NULL;
    if (require(most[0] >= 0 && most[1] >= 0, "a negative number of rows") &&
        holds_records(&rows, count, sizeof(SampleRow), "rows")) {
        const size_t limits[2] = {(size_t)most[0], (size_t)most[1]};
        ptrdiff_t kept;
        Py_BEGIN_ALLOW_THREADS
        kept = thin_rows(rows.buf, (size_t)count, limits, bounds);
        Py_END_ALLOW_THREADS
        result = kept < 0 ? PyErr_NoMemory()
                          : Py_BuildValue("nff", (Py_ssize_t)kept, bounds[0], bounds[1]);
    }
    release(&rows, 1);
    return result;
}

static PyObject *forget_flows(PyObject *module, PyObject *arguments) {
    (void)module;
    Py_buffer slots;
    if (!PyArg_ParseTuple(arguments, "w*", &slots)) return NULL;
    FlowTable table;
    bool fit = as_table(&slots, &table);
    if (fit) {
        Py_BEGIN_ALLOW_THREADS
        flows_forget(table);
        Py_END_ALLOW_THREADS
    }
    release(&slots, 1);
    return fit ? Py_NewRef(Py_None) : NULL;
}

static PyObject *parse_addresses(PyObject *module, PyObject *arguments) {
    (void)module;
    enum { TEXT, OFFSETS, OUT, VIEWS };
    Py_buffer views[VIEWS];
    if (!PyArg_ParseTuple(arguments, "y*y*w*", &views[TEXT], &views[OFFSETS], &views[OUT]))
        return NULL;
    Py_ssize_t count = views[OUT].len / 16;
    bool parsed = buffer_holds(&views[OFFSETS], count + 1, 8, "offsets");
    if (parsed) {
        Py_BEGIN_ALLOW_THREADS
        parsed = addresses_parse(views[TEXT].buf, (size_t)views[TEXT].len, views[OFFSETS].buf,
                                 (size_t)count, views[OUT].buf);
        Py_END_ALLOW_THREADS
        require(parsed, "an offset lies outside the text");
    }
    release(views, VIEWS);
    return parsed ? Py_NewRef(Py_None) : NULL;
}

static PyMethodDef functions[] = {
    {"assign_panes", assign_panes, METH_VARARGS, NULL},
    {"track_flows", track_flows, METH_VARARGS, NULL},
    {"revise_rows", revise_rows, METH_VARARGS, NULL},
    {"thin_sample", thin_sample, METH_VARARGS, NULL},
    {"forget_flows", forget_flows, METH_VARARGS, NULL},
    {"parse_addresses", parse_addresses, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

int register_monitor(PyObject *module) { return PyModule_AddFunctions(module, functions); }
