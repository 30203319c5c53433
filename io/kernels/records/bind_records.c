/* Bindings of the record kernels. Tables are plain buffers of sb_row or sb_run. */
#include "binding.h"

#include "assemble.h"
#include "runs.h"
#include "scan.h"

#define COUNT(buffer, type) ((size_t)(buffer).len / sizeof(type))

PyObject *sb_labels(sb_label_key by, const uint8_t *buffer, sb_row *rows, size_t count)
{
    uint32_t *firsts = PyMem_RawMalloc((count + 1) * sizeof *firsts);
    ptrdiff_t found = firsts != NULL ? sb_label(by, buffer, rows, count, firsts) : -1;
    PyObject *list = found >= 0 ? PyList_New(found) : PyErr_NoMemory();
    for (ptrdiff_t i = 0; list != NULL && i < found; i++) {
        PyObject *index = PyLong_FromUnsignedLong(firsts[i]);
        if (index == NULL || PyList_SetItem(list, i, index) < 0)
            Py_CLEAR(list);
    }
    PyMem_RawFree(firsts);
    return list;
}

static PyObject *scan(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer buffer, table;
    sb_cursor cursor;
    long long origin;
    Py_ssize_t stop;
    int final, decode;
    if (!PyArg_ParseTuple(args, "y*pn(LiII)pw*", &buffer, &final, &stop, &origin, &cursor.mode,
                          &cursor.control_length, &cursor.bare_length, &decode, &table))
        return NULL;
    cursor.origin = origin;
    sb_window window = {.bytes = buffer.buf, .size = (size_t)buffer.len, .final = final};
    sb_scratch scratch = {0};
    sb_row *rows = table.buf;
    size_t count;
    unsigned kinds = 0, notes = 0;
    Py_BEGIN_ALLOW_THREADS
    count = sb_scan(&window, (size_t)stop, &cursor, decode ? &scratch : NULL, rows,
                    COUNT(table, sb_row));
    sb_release(&scratch);
    for (size_t i = 0; i < count; i++) {
        kinds |= 1u << rows[i].kind;
        notes |= rows[i].notes;
    }
    Py_END_ALLOW_THREADS
    PyObject *result =
        scratch.exhausted
            ? PyErr_NoMemory()
            : Py_BuildValue("n(LiII)IIN", (Py_ssize_t)count, (long long)cursor.origin, cursor.mode,
                            cursor.control_length, cursor.bare_length, kinds, notes,
                            sb_labels(SB_BY_CODES, buffer.buf, rows, count));
    PyBuffer_Release(&buffer);
    PyBuffer_Release(&table);
    return result;
}

static PyObject *check_payloads(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer buffer, table;
    if (!PyArg_ParseTuple(args, "y*w*", &buffer, &table))
        return NULL;
    sb_scratch scratch = {0};
    Py_BEGIN_ALLOW_THREADS
    for (sb_row *row = table.buf, *end = row + COUNT(table, sb_row); row < end; row++) {
        if (row->payload_offset < 0 || row->payload_offset > buffer.len - row->payload_length)
            row->fault = SB_FAULT_BAD_DATA_OFFSET;
        else
            sb_check_payload(buffer.buf, row, &scratch);
    }
    sb_release(&scratch);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&buffer);
    PyBuffer_Release(&table);
    return scratch.exhausted ? PyErr_NoMemory() : Py_NewRef(Py_None);
}

static PyObject *label_styles(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer table;
    if (!PyArg_ParseTuple(args, "w*", &table))
        return NULL;
    PyObject *firsts = sb_labels(SB_BY_STYLE, NULL, table.buf, COUNT(table, sb_row));
    PyBuffer_Release(&table);
    return firsts;
}

static PyObject *packed_size(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer table;
    if (!PyArg_ParseTuple(args, "y*", &table))
        return NULL;
    const sb_row *row = table.buf, *end = row + COUNT(table, sb_row);
    int64_t size = 0;
    for (; row < end && row->kind == SB_RECORD3 && row->offset == size; row++)
        size += row->length;
    PyBuffer_Release(&table);
    return PyLong_FromLongLong(row == end ? size : 0);
}

/* A view of a tuple of bytes objects, or NULL with an exception set. */
static sb_text *texts(PyObject *tuple, bool templates)
{
    sb_text *views = PyMem_Calloc((size_t)PyTuple_GET_SIZE(tuple) + 1, sizeof *views);
    if (views == NULL)
        PyErr_NoMemory();
    for (Py_ssize_t i = 0; views != NULL && i < PyTuple_GET_SIZE(tuple); i++) {
        PyObject *item = PyTuple_GET_ITEM(tuple, i);
        if (PyBytes_Check(item))
            views[i] = (sb_text){.bytes = (const uint8_t *)PyBytes_AS_STRING(item),
                                 .length = (size_t)PyBytes_GET_SIZE(item)};
        if (!PyBytes_Check(item) || (templates && !sb_find_slots(&views[i]))) {
            PyMem_Free(views);
            PyErr_Format(PyExc_ValueError, "item %zd is not bytes, or has too many slots", i);
            return NULL;
        }
    }
    return views;
}

/* What `allocate(size)` returns, with `room` as a view of it; or NULL with an exception set. */
static PyObject *allocated(PyObject *allocate, size_t size, Py_buffer *room)
{
    PyObject *out = PyObject_CallFunction(allocate, "n", (Py_ssize_t)size);
    if (out != NULL && PyObject_GetBuffer(out, room, PyBUF_WRITABLE) == 0) {
        if ((size_t)room->len >= size)
            return out;
        PyBuffer_Release(room);
        PyErr_SetString(PyExc_ValueError, "the allocated buffer is too small");
    }
    Py_XDECREF(out);
    return NULL;
}

static PyObject *assemble_rows(const sb_parts *parts, sb_row *rows, size_t count,
                               PyObject *allocate)
{
    size_t bound = 0, size = 0;
    for (size_t i = 0; i < count; i++) {
        size_t length = sb_assembled_bound(parts, &rows[i]);
        if (length == 0)
            return PyErr_Format(PyExc_ValueError, "row %zu does not make a miniSEED 3 record", i);
        bound += length;
    }
    Py_buffer room;
    PyObject *out = allocated(allocate, bound, &room);
    if (out == NULL)
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    for (size_t i = 0; i < count; size += rows[i++].length)
        sb_assemble(parts, &rows[i], room.buf, size);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&room);
    return Py_BuildValue("Nn", out, (Py_ssize_t)size);
}

static PyObject *assemble(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer buffer, table;
    PyObject *source_ids, *templates, *allocate, *result = NULL;
    if (!PyArg_ParseTuple(args, "y*w*O!O!O", &buffer, &table, &PyTuple_Type, &source_ids,
                          &PyTuple_Type, &templates, &allocate))
        return NULL;
    sb_parts parts = {
        .buffer = buffer.buf,
        .buffer_size = (size_t)buffer.len,
        .source_id_count = (size_t)PyTuple_GET_SIZE(source_ids),
        .template_count = (size_t)PyTuple_GET_SIZE(templates),
    };
    if ((parts.source_ids = texts(source_ids, false)) && (parts.templates = texts(templates, true)))
        result = assemble_rows(&parts, table.buf, COUNT(table, sb_row), allocate);
    PyMem_Free(parts.source_ids);
    PyMem_Free(parts.templates);
    PyBuffer_Release(&buffer);
    PyBuffer_Release(&table);
    return result;
}

/* With no rows, the runs that are already in the table are merged. */
static PyObject *join_runs(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer rows, runs, leap_seconds;
    sb_run_rules rules;
    Py_ssize_t series_count;
    if (!PyArg_ParseTuple(args, "z*w*nddy*", &rows, &runs, &series_count, &rules.time_tolerance,
                          &rules.rate_tolerance, &leap_seconds))
        return NULL;
    rules.series_count = series_count > 0 ? (size_t)series_count : 0;
    rules.leap_seconds = leap_seconds.buf;
    rules.leap_second_count = COUNT(leap_seconds, int64_t);
    ptrdiff_t count = -1;
    Py_BEGIN_ALLOW_THREADS
    if (rows.buf == NULL)
        count = sb_merge_runs(&rules, runs.buf, COUNT(runs, sb_run));
    else if (COUNT(rows, sb_row) <= COUNT(runs, sb_run))
        count = sb_find_runs(&rules, rows.buf, COUNT(rows, sb_row), runs.buf);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&rows);
    PyBuffer_Release(&runs);
    PyBuffer_Release(&leap_seconds);
    if (count < 0)
        return PyErr_Format(PyExc_ValueError, "a series is out of range, or there is no room");
    return PyLong_FromSsize_t(count);
}

static PyMethodDef methods[] = {
    {"scan", scan, METH_VARARGS, NULL},
    {"check_payloads", check_payloads, METH_VARARGS, NULL},
    {"label_styles", label_styles, METH_VARARGS, NULL},
    {"packed_size", packed_size, METH_VARARGS, NULL},
    {"assemble", assemble, METH_VARARGS, NULL},
    {"join_runs", join_runs, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

#define NAME(name) #name " "
#define FIELD(type, name, format) #name ":" format " "

int sb_bind_records(PyObject *module)
{
    bool failed = PyModule_AddFunctions(module, methods) ||
                  PyModule_AddStringConstant(module, "ROW_FIELDS", SB_ROW_FIELDS(FIELD)) ||
                  PyModule_AddStringConstant(module, "RUN_FIELDS", SB_RUN_FIELDS(FIELD)) ||
                  PyModule_AddStringConstant(module, "KINDS", SB_KINDS(NAME)) ||
                  PyModule_AddStringConstant(module, "FAULTS", SB_FAULTS(NAME)) ||
                  PyModule_AddStringConstant(module, "NOTES", SB_NOTES(NAME)) ||
                  PyModule_AddStringConstant(module, "MODES", SB_MODES(NAME));
    return failed ? -1 : 0;
}
