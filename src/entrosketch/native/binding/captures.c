#include "binding.h"

#include "../traffic/packets.h"

static PyObject *py_walk_frames(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer data, interfaces, frames;
    Py_ssize_t position, record_header, count;
    int big_endian;
    if (!PyArg_ParseTuple(arguments, "y*npny*w*n", &data, &position, &big_endian, &record_header,
                          &interfaces, &frames, &count)) {
        return NULL;
    }
    PyObject *result = NULL;
    Section section = {big_endian, (size_t)record_header, interfaces.buf,
                       (size_t)interfaces.len / sizeof(Interface)};
    Walk walk = {(size_t)position, (size_t)count, frames.buf, (size_t)frames.len / sizeof(Frame)};
    if ((size_t)data.len > UINT32_MAX || walk.position > (size_t)data.len ||
        walk.count > walk.capacity ||
        (record_header != 0 && (record_header < 16 || section.interface_count != 1))) {
        PyErr_SetString(PyExc_ValueError, "the walk does not fit its buffers");
    } else if (buffer_holds(&interfaces, interfaces.len / 8, 8, "interfaces") &&
               buffer_holds(&frames, frames.len / 8, 8, "frames")) {
        WalkStop stop;
        Py_BEGIN_ALLOW_THREADS
        stop = walk_frames(data.buf, (size_t)data.len, &section, &walk);
        Py_END_ALLOW_THREADS
        result = Py_BuildValue("inn", (int)stop, (Py_ssize_t)walk.position, (Py_ssize_t)walk.count);
    }
    PyBuffer_Release(&data);
    PyBuffer_Release(&interfaces);
    PyBuffer_Release(&frames);
    return result;
}

enum { COLUMN_COUNT = 9 };

static PyObject *py_decode_packets(PyObject *Py_UNUSED(module), PyObject *arguments) {
    static const size_t widths[COLUMN_COUNT] = {8, 16, 16, 2, 2, 1, 8, sizeof(Header), 1};
    Py_buffer data, frames, views[COLUMN_COUNT];
    int inner;
    if (!PyArg_ParseTuple(arguments, "y*y*pw*w*w*w*w*w*w*w*w*", &data, &frames, &inner, &views[0],
                          &views[1], &views[2], &views[3], &views[4], &views[5], &views[6],
                          &views[7], &views[8])) {
        return NULL;
    }
    Py_ssize_t count = frames.len / (Py_ssize_t)sizeof(Frame);
    bool fits = buffer_holds(&frames, frames.len / 8, 8, "frames");
    void *wanted[COLUMN_COUNT] = {0};
    for (int i = 0; fits && i < COLUMN_COUNT; i++) {
        if (views[i].len == 0 && i < COLUMN_COUNT - 1) continue;
        fits = buffer_holds(&views[i], count, widths[i], "a column");
        wanted[i] = views[i].buf;
    }
    PyObject *result = NULL;
    if (fits) {
        PacketColumns columns = {wanted[0], wanted[1], wanted[2], wanted[3], wanted[4],
                                 wanted[5], wanted[6], wanted[7], wanted[8]};
        size_t verdicts[VERDICT_COUNT], opened = 0;
        unsigned missing;
        Py_BEGIN_ALLOW_THREADS
        missing = decode_packets((Span){data.buf, (size_t)data.len}, frames.buf, (size_t)count,
                                 &columns, verdicts, inner ? &opened : NULL);
        Py_END_ALLOW_THREADS
        result = Py_BuildValue("In(nnnn)", missing, (Py_ssize_t)opened, (Py_ssize_t)verdicts[0],
                               (Py_ssize_t)verdicts[1], (Py_ssize_t)verdicts[2],
                               (Py_ssize_t)verdicts[3]);
    }
    PyBuffer_Release(&data);
    PyBuffer_Release(&frames);
    for (int i = 0; i < COLUMN_COUNT; i++) PyBuffer_Release(&views[i]);
    return result;
}

static PyObject *py_mask_addresses(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer addresses, networks;
    unsigned char ipv4_bits, ipv6_bits;
    if (!PyArg_ParseTuple(arguments, "y*bbw*", &addresses, &ipv4_bits, &ipv6_bits, &networks)) {
        return NULL;
    }
    Py_ssize_t count = addresses.len / 16;
    bool fits = buffer_holds(&networks, count, 16, "networks");
    if (fits) {
        Py_BEGIN_ALLOW_THREADS
        mask_addresses(addresses.buf, (size_t)count, ipv4_bits, ipv6_bits, networks.buf);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&addresses);
    PyBuffer_Release(&networks);
    return fits ? Py_NewRef(Py_None) : NULL;
}

static PyMethodDef functions[] = {
    {"walk_frames", py_walk_frames, METH_VARARGS, NULL},
    {"decode_packets", py_decode_packets, METH_VARARGS, NULL},
    {"mask_addresses", py_mask_addresses, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

int register_captures(PyObject *module) { return PyModule_AddFunctions(module, functions); }
