/* Bindings of the kernels that edit and repack records. */
#include "binding.h"

#include "repack.h"
#include "samples/payloads.h"
#include "sequence.h"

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

int sb_bind_repack(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"new_repacker", new_repacker, METH_VARARGS, NULL},
        {"repack", repack, METH_VARARGS, NULL},
        {"label_headers", label_headers, METH_VARARGS, NULL},
        {0},
    };
    return PyModule_AddFunctions(module, functions);
}
