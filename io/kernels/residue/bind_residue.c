/* Python's view of the residue's steps. */
#include "../binding.h"
#include "steps.h"

static sb_view view_of(const Py_buffer *buffer)
{
    return (sb_view){buffer->len ? buffer->buf : (const uint8_t *)"", (size_t)buffer->len};
}

/* A view of the first bytes of `out`. Shrinking it instead would copy them. */
static PyObject *first_bytes(PyObject *out, size_t size)
{
    PyObject *whole = PyMemoryView_FromObject(out);
    PyObject *first = whole ? PySequence_GetSlice(whole, 0, (Py_ssize_t)size) : NULL;
    Py_XDECREF(whole);
    return first;
}

static PyObject *find_steps(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer source, records, ranges;
    int final;
    if (!PyArg_ParseTuple(args, "y*y*y*p:find_steps", &source, &records, &ranges, &final))
        return NULL;
    size_t count = (size_t)ranges.len / (2 * sizeof(int64_t));
    size_t bound = sb_steps_bound((size_t)source.len, count);
    PyObject *out = PyByteArray_FromStringAndSize(NULL, (Py_ssize_t)bound), *result = NULL;
    if (out != NULL) {
        const int64_t *starts = ranges.buf;
        uint8_t *steps = (uint8_t *)PyByteArray_AS_STRING(out);
        sb_progress done;
        PyThreadState *thread = PyEval_SaveThread();
        bool sound = (count == 0 || (uintptr_t)starts % _Alignof(int64_t) == 0) &&
                     sb_find_steps(view_of(&source), view_of(&records), starts, starts + count,
                                   count, final, steps, &done);
        PyEval_RestoreThread(thread);
        result = sound ? Py_BuildValue("Nn", first_bytes(out, done.steps), (Py_ssize_t)done.source)
                       : PyErr_Format(PyExc_ValueError, "there is not one range for each record");
    }
    Py_XDECREF(out);
    PyBuffer_Release(&source);
    PyBuffer_Release(&records);
    PyBuffer_Release(&ranges);
    return result;
}

static PyObject *rebuild(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer steps, records;
    if (!PyArg_ParseTuple(args, "y*y*:rebuild", &steps, &records))
        return NULL;
    PyObject *out = PyByteArray_FromStringAndSize(NULL, steps.len + records.len), *result = NULL;
    if (out != NULL) {
        uint8_t *source = (uint8_t *)PyByteArray_AS_STRING(out);
        sb_progress done;
        PyThreadState *thread = PyEval_SaveThread();
        bool sound = sb_rebuild(view_of(&steps), view_of(&records), source, &done);
        PyEval_RestoreThread(thread);
        result = sound ? Py_BuildValue("NnnN", first_bytes(out, done.source), (Py_ssize_t)done.steps,
                                       (Py_ssize_t)done.records, PyBool_FromLong(done.lacks_record))
                       : PyErr_Format(PyExc_ValueError, "a step or its record is impossible");
    }
    Py_XDECREF(out);
    PyBuffer_Release(&steps);
    PyBuffer_Release(&records);
    return result;
}

/* Python compares views byte by byte, and NumPy writes a result for each. */
static PyObject *same_bytes(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer first, second;
    if (!PyArg_ParseTuple(args, "y*y*:same_bytes", &first, &second))
        return NULL;
    sb_view a = view_of(&first), b = view_of(&second);
    PyThreadState *thread = PyEval_SaveThread();
    bool same = a.size == b.size && memcmp(a.bytes, b.bytes, a.size) == 0;
    PyEval_RestoreThread(thread);
    PyBuffer_Release(&first);
    PyBuffer_Release(&second);
    return PyBool_FromLong(same);
}

int sb_bind_residue(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"find_steps", find_steps, METH_VARARGS, NULL},
        {"rebuild", rebuild, METH_VARARGS, NULL},
        {"same_bytes", same_bytes, METH_VARARGS, NULL},
        {0},
    };
    return PyModule_AddFunctions(module, functions);
}
