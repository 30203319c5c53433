/* Bindings of the kernels that edit, cut and repack records. */
#include "binding.h"

#include "repack.h"
#include "samples/payloads.h"
#include "sequence.h"
#include "window.h"

static const char CAPSULE[] = "seedbeam.repacker";

static void free_repacker(PyObject *capsule)
{
    sb_repacker *repacker = PyCapsule_GetPointer(capsule, CAPSULE);
    sb_repack_release(repacker);
    PyMem_Free(repacker);
}

static PyObject *new_repacker(PyObject *Py_UNUSED(module), PyObject *args)
{
    int wanted, length;
    double shift;
    if (!PyArg_ParseTuple(args, "iid", &wanted, &length, &shift))
        return NULL;
    if ((wanted != SB_TEXT && sb_sample_type(wanted) == SB_TEXT) || length < SB_HEADER3 ||
        length > SB_MAX_RECORD3 || !(shift >= 0))
        return PyErr_Format(PyExc_ValueError, "no record has this encoding, length or time shift");
    sb_repacker *repacker = PyMem_Calloc(1, sizeof *repacker);
    if (repacker == NULL)
        return PyErr_NoMemory();
    repacker->rules = (sb_repack_rules){wanted, (size_t)length, shift};
    PyObject *capsule = PyCapsule_New(repacker, CAPSULE, free_repacker);
    if (capsule == NULL)
        PyMem_Free(repacker);
    return capsule;
}

static PyObject *hand_over(sb_heap *heap)
{
    PyObject *copy = PyByteArray_FromStringAndSize((char *)heap->bytes, (Py_ssize_t)heap->size);
    heap->size = 0;
    return copy;
}

static PyObject *repack_rows(sb_repacker *repacker, const sb_repack_input *input,
                             const sb_row *rows, const uint32_t *capacities, size_t count,
                             bool last)
{
    sb_repacked result = SB_REPACKED;
    Py_BEGIN_ALLOW_THREADS
    for (size_t i = 0; i < count && result == SB_REPACKED; i++)
        result = sb_repack(repacker, input, &rows[i], capacities[i]);
    if (last && result == SB_REPACKED)
        result = sb_repack_flush(repacker);
    Py_END_ALLOW_THREADS
    if (result == SB_REPACK_NO_MEMORY)
        return PyErr_NoMemory();
    if (result == SB_REPACK_BAD_ROW)
        return PyErr_Format(PyExc_ValueError, "a row is not a record that can be repacked");
    if (result == SB_REPACK_UNPROVEN)
        return PyErr_Format(PyExc_ValueError, "encoded samples did not decode to the same values");
    return Py_BuildValue("NN", hand_over(&repacker->bytes), hand_over(&repacker->rows));
}

static PyObject *repack(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *capsule, *result = NULL;
    Py_buffer buffer, edited, table, capacities;
    int last;
    if (!PyArg_ParseTuple(args, "Oy*y*y*y*p", &capsule, &buffer, &edited, &table, &capacities,
                          &last))
        return NULL;
    sb_repacker *repacker = PyCapsule_GetPointer(capsule, CAPSULE);
    sb_repack_input input = {buffer.buf, edited.buf, (size_t)buffer.len, (size_t)edited.len};
    size_t count = (size_t)table.len / sizeof(sb_row);
    if ((size_t)capacities.len != count * sizeof(uint32_t))
        PyErr_SetString(PyExc_ValueError, "each row needs one capacity");
    else if (repacker != NULL)
        result = repack_rows(repacker, &input, table.buf, capacities.buf, count, last);
    PyBuffer_Release(&buffer);
    PyBuffer_Release(&edited);
    PyBuffer_Release(&table);
    PyBuffer_Release(&capacities);
    return result;
}

static PyObject *label_rows(const uint8_t *buffer, size_t size, sb_row *rows, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (rows[i].extra_offset < 0 ||
            (uint64_t)rows[i].extra_offset + rows[i].extra_length > size)
            return PyErr_Format(PyExc_ValueError, "row %zu points outside the buffer", i);
    uint32_t *firsts = PyMem_Malloc((count + 1) * sizeof *firsts);
    ptrdiff_t found = firsts != NULL ? sb_label_headers(buffer, rows, count, firsts) : -1;
    PyObject *list = found >= 0 ? PyList_New(found) : PyErr_NoMemory();
    for (ptrdiff_t i = 0; list != NULL && i < found; i++) {
        const char *extra = (const char *)buffer + rows[firsts[i]].extra_offset;
        size_t length = rows[firsts[i]].extra_length;
        sb_digits digits = sb_find_sequence((const uint8_t *)extra, length);
        PyObject *texts = Py_BuildValue("y#y#", extra, (Py_ssize_t)digits.start,
                                        extra + digits.stop, (Py_ssize_t)(length - digits.stop));
        if (texts == NULL || PyList_SetItem(list, i, texts) < 0)
            Py_CLEAR(list);
    }
    PyMem_Free(firsts);
    return list;
}

static PyObject *label_headers(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer buffer, table;
    if (!PyArg_ParseTuple(args, "y*w*", &buffer, &table))
        return NULL;
    size_t count = (size_t)table.len / sizeof(sb_row);
    PyObject *texts = label_rows(buffer.buf, (size_t)buffer.len, table.buf, count);
    PyBuffer_Release(&buffer);
    PyBuffer_Release(&table);
    return texts;
}

typedef struct {
    Py_buffer buffer, table, spared;
    long long start, end;
} cutting;

static sb_share share_of(const cutting *cut, size_t index)
{
    const sb_row *row = (const sb_row *)cut->table.buf + index;
    if (index < (size_t)cut->spared.len && ((const bool *)cut->spared.buf)[index])
        return (sb_share){0, row->sample_count, true};
    return sb_share_of(row, cut->start, cut->end);
}

/* Appends the row's new payload to `payloads`, as if those followed the buffer. */
static bool trim_row(const cutting *cut, sb_row *row, sb_share share, PyObject *payloads)
{
    Py_ssize_t size = PyByteArray_GET_SIZE(payloads);
    sb_trimmed result = SB_TRIM_BAD_PAYLOAD;
    if (row->payload_offset >= 0 && row->payload_offset <= cut->buffer.len - row->payload_length &&
        share.count <= 2 * (size_t)row->payload_length) {
        if (PyByteArray_Resize(payloads, size + (Py_ssize_t)sb_payload_bound(share.count)) < 0)
            return false;
        result = sb_trim(row, (const uint8_t *)cut->buffer.buf + row->payload_offset, share,
                         (uint8_t *)PyByteArray_AS_STRING(payloads) + size);
    }
    if (result == SB_TRIM_NO_MEMORY)
        return PyErr_NoMemory() != NULL;
    if (result == SB_TRIM_BAD_PAYLOAD)
        return PyErr_Format(PyExc_ValueError, "the payload of the record at byte %lld is damaged",
                            (long long)row->origin) != NULL;
    row->payload_offset = cut->buffer.len + size;
    /* The next payload is written where its samples are aligned. */
    return PyByteArray_Resize(payloads, size + (Py_ssize_t)(row->payload_length + 7) / 8 * 8) == 0;
}

static PyObject *cut_rows(PyObject *Py_UNUSED(module), PyObject *args)
{
    cutting cut;
    if (!PyArg_ParseTuple(args, "y*w*LLy*", &cut.buffer, &cut.table, &cut.start, &cut.end,
                          &cut.spared))
        return NULL;
    sb_row *rows = cut.table.buf;
    Py_ssize_t kept = 0;
    PyObject *payloads = PyByteArray_FromStringAndSize(NULL, 0);
    for (size_t i = 0; payloads != NULL && i < (size_t)cut.table.len / sizeof *rows; i++) {
        sb_share share = share_of(&cut, i);
        if (!share.touches)
            continue;
        if (share.count < rows[i].sample_count && !trim_row(&cut, &rows[i], share, payloads))
            Py_CLEAR(payloads);
        rows[kept++] = rows[i];
    }
    PyBuffer_Release(&cut.buffer);
    PyBuffer_Release(&cut.table);
    PyBuffer_Release(&cut.spared);
    return payloads != NULL ? Py_BuildValue("nN", kept, payloads) : NULL;
}

int sb_bind_repack(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"new_repacker", new_repacker, METH_VARARGS, NULL},
        {"repack", repack, METH_VARARGS, NULL},
        {"label_headers", label_headers, METH_VARARGS, NULL},
        {"cut_rows", cut_rows, METH_VARARGS, NULL},
        {0},
    };
    return PyModule_AddFunctions(module, functions);
}
