#include "binding.h"

#include <errno.h>

#include "../traffic/datagrams.h"
#include "../traffic/flows.h"

/* A set is the tuple (data, start, end, time, plan, rates, account). Its bytes objects cannot
 * change or move, and the caller never resizes the account. An empty plan means sFlow. */
static bool parse_set(PyObject *tuple, FlowSet *set) {
    PyObject *data, *plan, *rates, *account;
    Py_ssize_t start, end;
    long long time;
    if (!PyArg_ParseTuple(tuple, "SnnLSSY", &data, &start, &end, &time, &plan, &rates, &account)) {
        return false;
    }
    size_t plan_size = (size_t)PyBytes_Size(plan), rates_size = (size_t)PyBytes_Size(rates);
    const void *plan_at = PyBytes_AsString(plan), *rates_at = PyBytes_AsString(rates);
    void *account_at = PyByteArray_AsString(account);
    if (start < 0 || start > end || end > PyBytes_Size(data) || rates_size < sizeof(Rates) ||
        (plan_size && plan_size < sizeof(Plan)) || (uintptr_t)plan_at % 8 ||
        (uintptr_t)rates_at % 8 || PyByteArray_Size(account) != sizeof(Account) ||
        (uintptr_t)account_at % 8) {
        PyErr_SetString(PyExc_ValueError, "the set does not fit its buffers");
        return false;
    }
    *set = (FlowSet){
        .data = {(const uint8_t *)PyBytes_AsString(data) + start, (size_t)(end - start)},
        .time = time,
        .plan = plan_size ? plan_at : NULL,
        .step_count = plan_size ? (plan_size - sizeof(Plan)) / sizeof(Step) : 0,
        .rates = rates_at,
        .sampler_count = (rates_size - sizeof(Rates)) / sizeof(Sampler),
        .account = account_at,
    };
    return true;
}

static ptrdiff_t read_set(const FlowSet *set, FlowList *list) {
    return set->plan ? read_templated(set, list) : read_sflow(set, list);
}

/* One datagram takes less time than handing over the GIL would. */
static PyObject *py_count_flows(PyObject *Py_UNUSED(module), PyObject *arguments) {
    FlowSet set;
    return parse_set(arguments, &set) ? PyLong_FromSsize_t(read_set(&set, NULL)) : NULL;
}

/* A fast path lets datagrams that tell nothing new pass without Python; see
 * sources/network/flows/fast_paths.py. Whatever is unusual in any way is left to the caller, so
 * nothing here reports a fault.
 */
enum { FAST_PATH_STATE, FAST_PATH_TEMPLATES, FAST_PATH_RATES, FAST_PATH_ACCOUNT, FAST_PATH_ITEMS };
enum { TEMPLATE_PLAN = 2, TEMPLATE_RECORD_SIZE, TEMPLATE_FLOWS, TEMPLATE_ITEMS };
enum { ANY_COUNT = -1, UNUSUAL = -1 };

typedef struct {
    int64_t expected, by_end, count, sampling; /* what a datagram needs to take this path */
    int64_t datagrams, advanced;               /* totals of the datagrams that took it */
    int64_t uptime, seen;                      /* of the latest of them */
} FastPathState;

typedef struct {
    PyObject *data, *sets, *fast_path;
    const Datagram *entry;
    Py_ssize_t flows; /* the most that the sets can give */
} Passage;

/* Lists the set from `start` to `end`, and returns its number of records. */
static Py_ssize_t pass_set(Passage *passage, long template_id, size_t start, size_t end) {
    PyObject *fast_path = passage->fast_path, *id = PyLong_FromLong(template_id);
    PyObject *template =
        id ? PyDict_GetItem(PyList_GetItem(fast_path, FAST_PATH_TEMPLATES), id) : NULL;
    Py_XDECREF(id);
    if (!template || !PyTuple_Check(template) || PyTuple_Size(template) != TEMPLATE_ITEMS) {
        return UNUSUAL;
    }
    PyObject *tuple = Py_BuildValue(
        "OnnLOOO", passage->data, (Py_ssize_t)start, (Py_ssize_t)end,
        (long long)passage->entry->time, PyTuple_GetItem(template, TEMPLATE_PLAN),
        PyList_GetItem(fast_path, FAST_PATH_RATES), PyList_GetItem(fast_path, FAST_PATH_ACCOUNT));
    if (!tuple) return UNUSUAL;
    Py_ssize_t size = PyLong_AsSsize_t(PyTuple_GetItem(template, TEMPLATE_RECORD_SIZE));
    Py_ssize_t length = (Py_ssize_t)(end - start), count = UNUSUAL;
    FlowSet set;
    if (size > 0 && length % size < 4)
        count = length / size;
    else if (parse_set(tuple, &set))
        count = read_set(&set, NULL);
    if (PyList_Append(passage->sets, tuple) < 0) count = UNUSUAL;
    Py_DECREF(tuple);
    passage->flows += count * PyLong_AsSsize_t(PyTuple_GetItem(template, TEMPLATE_FLOWS));
    return count;
}

/* Lists a datagram's sets, and returns how far it moves the sequence number on. */
static Py_ssize_t pass_sets(Passage *passage, const uint8_t *data, const Opening *opening) {
    size_t position = passage->entry->start + opening->size, end = passage->entry->end;
    if (opening->version == SFLOW) return pass_set(passage, 0, position, end) < 0 ? UNUSUAL : 1;
    if (opening->version == NETFLOW_5) {
        Py_ssize_t count = pass_set(passage, 0, position, end);
        return count == big16(data + passage->entry->start + 2) ? count : UNUSUAL;
    }
    Py_ssize_t records = 0;
    for (size_t length; end - position >= 4; position += length) {
        length = big16(data + position + 2);
        if (length < 4 || length > end - position) return UNUSUAL;
        Py_ssize_t count =
            pass_set(passage, big16(data + position), position + 4, position + length);
        if (count < 0) return UNUSUAL;
        records += count;
    }
    return opening->version == IPFIX ? records : 1;
}

static bool pass_datagram(Passage *passage, PyObject *fast_paths) {
    const Datagram *entry = passage->entry;
    const uint8_t *data = (const uint8_t *)PyBytes_AsString(passage->data);
    Opening opening;
    if (entry->start > entry->end || entry->end > PyBytes_Size(passage->data) ||
        !read_opening((Span){data + entry->start, entry->end - entry->start}, entry, &opening)) {
        return false;
    }
    PyObject *key = PyBytes_FromStringAndSize((const char *)opening.key, KEY_SIZE);
    PyObject *fast_path = passage->fast_path = key ? PyDict_GetItem(fast_paths, key) : NULL;
    Py_XDECREF(key);
    if (!fast_path || !PyList_Check(fast_path) || PyList_Size(fast_path) != FAST_PATH_ITEMS)
        return false;
    PyObject *stored = PyList_GetItem(fast_path, FAST_PATH_STATE);
    if (!PyByteArray_Check(stored) || PyByteArray_Size(stored) != sizeof(FastPathState))
        return false;
    FastPathState state;
    memcpy(&state, PyByteArray_AsString(stored), sizeof state);

    Py_ssize_t count = pass_sets(passage, data, &opening);
    uint32_t number = opening.number - (uint32_t)(state.by_end ? count : 0);
    if (count < 0 || number != state.expected || opening.sampling != state.sampling ||
        (state.count != ANY_COUNT && count != state.count)) {
        return false;
    }
    state.expected = (uint32_t)(number + count);
    state.datagrams++, state.advanced += count;
    state.uptime = opening.uptime, state.seen = entry->time;
    memcpy(PyByteArray_AsString(stored), &state, sizeof state);
    return true;
}

static PyObject *py_pass_datagrams(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Passage passage = {0};
    PyObject *fast_paths;
    Py_buffer entries;
    Py_ssize_t place, room, flows = 0;
    double earliest, latest;
    if (!PyArg_ParseTuple(arguments, "Sy*nO!O!ndd", &passage.data, &entries, &place, &PyDict_Type,
                          &fast_paths, &PyList_Type, &passage.sets, &room, &earliest, &latest)) {
        return NULL;
    }
    Py_ssize_t count = entries.len / (Py_ssize_t)sizeof(Datagram);
    bool fits = buffer_holds(&entries, entries.len / 8, 8, "datagrams");
    for (; fits && 0 <= place && place < count && flows < room; place++, flows = passage.flows) {
        passage.entry = (const Datagram *)entries.buf + place;
        Py_ssize_t listed = PyList_Size(passage.sets);
        double time = (double)passage.entry->time;
        if (time < earliest || time > latest || !pass_datagram(&passage, fast_paths)) {
            if (!PyErr_Occurred()) PyList_SetSlice(passage.sets, listed, PY_SSIZE_T_MAX, NULL);
            break;
        }
    }
    PyBuffer_Release(&entries);
    return PyErr_Occurred() ? NULL : Py_BuildValue("nn", place, flows);
}

/* The number of items in a table whose size must be a power of two, or 0 with an error set. */
static size_t table_size(const Py_buffer *table, size_t item_size) {
    size_t size = (size_t)table->len / item_size;
    if (size && !(size & (size - 1)) && (uintptr_t)table->buf % 8 == 0) return size;
    PyErr_SetString(PyExc_ValueError, "a table must be aligned, with a power of two of items");
    return 0;
}

static PyObject *py_decode_flows(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *tuples, *result = NULL;
    Py_buffer flows, totals, streams;
    int paced;
    if (!PyArg_ParseTuple(arguments, "O!w*w*w*p", &PyTuple_Type, &tuples, &flows, &totals, &streams,
                          &paced)) {
        return NULL;
    }
    FlowList list = {
        .flows = flows.buf,
        .capacity = (size_t)flows.len / sizeof(Flow),
        .paced = paced,
        .totals = {totals.buf, table_size(&totals, sizeof(TotalsBucket)), 0},
        .streams = {streams.buf, table_size(&streams, sizeof(RateStream))},
    };
    Py_ssize_t count = PyTuple_Size(tuples);
    FlowSet *sets = PyMem_Calloc((size_t)count + 1, sizeof *sets);
    if (!sets) PyErr_NoMemory();
    bool fits = sets && list.totals.size && list.streams.size &&
                buffer_holds(&flows, flows.len / 8, 8, "flows");
    for (Py_ssize_t i = 0; fits && i < count; i++) {
        fits = parse_set(PyTuple_GetItem(tuples, i), &sets[i]);
    }
    if (fits) {
        Py_BEGIN_ALLOW_THREADS
        for (Py_ssize_t i = 0; i < count; i++) read_set(&sets[i], &list);
        Py_END_ALLOW_THREADS
        result = Py_BuildValue("nnnnn", (Py_ssize_t)list.count, (Py_ssize_t)list.not_ip,
                               (Py_ssize_t)list.impossible, (Py_ssize_t)list.totals.forgotten,
                               (Py_ssize_t)list.new_notes);
    }
    PyMem_Free(sets);
    PyBuffer_Release(&flows);
    PyBuffer_Release(&totals);
    PyBuffer_Release(&streams);
    return result;
}

/* For flows that were decoded elsewhere. */
static PyObject *py_mark_rates(PyObject *Py_UNUSED(module), PyObject *arguments) {
    typedef struct {
        uint64_t domain, stream;
        double rate;
    } Sampling;
    Py_buffer flows, samplings, streams;
    if (!PyArg_ParseTuple(arguments, "w*y*w*", &flows, &samplings, &streams)) return NULL;
    Py_ssize_t count = flows.len / (Py_ssize_t)sizeof(Flow);
    RateStreams table = {streams.buf, table_size(&streams, sizeof(RateStream))};
    bool fits = table.size && buffer_holds(&flows, flows.len / 8, 8, "flows") &&
                buffer_holds(&samplings, count * (Py_ssize_t)(sizeof(Sampling) / 8), 8, "rates");
    if (fits) {
        Flow *flow = flows.buf;
        const Sampling *its = samplings.buf;
        Py_BEGIN_ALLOW_THREADS
        for (Py_ssize_t i = 0; i < count; i++, flow++, its++) {
            bool changed = rate_changed(table, its->domain, its->stream, its->rate, flow->time);
            flow->header.marks |= sampling_marks(its->rate) | (changed ? MARK_RESCALED : 0);
        }
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&flows);
    PyBuffer_Release(&samplings);
    PyBuffer_Release(&streams);
    return fits ? Py_NewRef(Py_None) : NULL;
}

static PyObject *py_find_exports(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer data, frames, datagrams;
    if (!PyArg_ParseTuple(arguments, "y*y*w*", &data, &frames, &datagrams)) return NULL;
    PyObject *result = NULL;
    Py_ssize_t count = frames.len / (Py_ssize_t)sizeof(Frame);
    if (buffer_holds(&frames, frames.len / 8, 8, "frames") &&
        buffer_holds(&datagrams, count * (Py_ssize_t)(sizeof(Datagram) / 8), 8, "datagrams")) {
        size_t found, partial;
        Py_BEGIN_ALLOW_THREADS
        found = find_exports((Span){data.buf, (size_t)data.len}, frames.buf, (size_t)count,
                             datagrams.buf, &partial);
        Py_END_ALLOW_THREADS
        result = Py_BuildValue("nn", (Py_ssize_t)found, (Py_ssize_t)partial);
    }
    PyBuffer_Release(&data);
    PyBuffer_Release(&frames);
    PyBuffer_Release(&datagrams);
    return result;
}

static PyObject *py_receive_datagrams(PyObject *Py_UNUSED(module), PyObject *arguments) {
    int socket, patience;
    long long clock_offset;
    Py_buffer data, datagrams;
    if (!PyArg_ParseTuple(arguments, "iiLw*w*", &socket, &patience, &clock_offset, &data,
                          &datagrams)) {
        return NULL;
    }
    PyObject *result = NULL;
    if (buffer_holds(&datagrams, datagrams.len / 8, 8, "datagrams")) {
        Inbox inbox = {data.buf, (size_t)data.len < UINT32_MAX ? (size_t)data.len : UINT32_MAX,
                       datagrams.buf, (size_t)datagrams.len / sizeof(Datagram), 0};
        int64_t now;
        int error;
        Py_BEGIN_ALLOW_THREADS
        error = receive_datagrams(socket, patience, clock_offset, &inbox, &now);
        Py_END_ALLOW_THREADS
        errno = error;
        result = error ? PyErr_SetFromErrno(PyExc_OSError)
                       : Py_BuildValue("nL", (Py_ssize_t)inbox.count, (long long)now);
    }
    PyBuffer_Release(&data);
    PyBuffer_Release(&datagrams);
    return result;
}

static PyMethodDef functions[] = {
    {"count_flows", py_count_flows, METH_VARARGS, NULL},
    {"decode_flows", py_decode_flows, METH_VARARGS, NULL},
    {"pass_datagrams", py_pass_datagrams, METH_VARARGS, NULL},
    {"mark_rates", py_mark_rates, METH_VARARGS, NULL},
    {"find_exports", py_find_exports, METH_VARARGS, NULL},
    {"receive_datagrams", py_receive_datagrams, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

int register_flows(PyObject *module) { return PyModule_AddFunctions(module, functions); }
