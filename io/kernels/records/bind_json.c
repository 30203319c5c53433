/* Bindings of the check of extra headers. */
#include "binding.h"

#include "json.h"
#include "row.h"

static PyObject *is_json_object(PyObject *Py_UNUSED(module), PyObject *args)
{
    const char *bytes;
    Py_ssize_t length;
    if (!PyArg_ParseTuple(args, "y#", &bytes, &length))
        return NULL;
    return PyBool_FromLong(sb_is_json_object((const uint8_t *)bytes, (size_t)length));
}

static bool is_unsound(const Py_buffer *buffer, const sb_row *row)
{
    if (row->kind != SB_RECORD3 || row->extra_length == 0)
        return false;
    return row->extra_offset < 0 || row->extra_offset > buffer->len - row->extra_length ||
           !sb_is_json_object((const uint8_t *)buffer->buf + row->extra_offset, row->extra_length);
}

static PyObject *mark_unsound_json(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer buffer, table, marks;
    if (!PyArg_ParseTuple(args, "y*y*w*", &buffer, &table, &marks))
        return NULL;
    const sb_row *rows = table.buf;
    Py_BEGIN_ALLOW_THREADS
    for (size_t i = 0; i < (size_t)table.len / sizeof *rows && i < (size_t)marks.len; i++)
        ((bool *)marks.buf)[i] = is_unsound(&buffer, &rows[i]);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&buffer);
    PyBuffer_Release(&table);
    PyBuffer_Release(&marks);
    Py_RETURN_NONE;
}

int sb_bind_json(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"is_json_object", is_json_object, METH_VARARGS, NULL},
        {"mark_unsound_json", mark_unsound_json, METH_VARARGS, NULL},
        {0},
    };
    return PyModule_AddFunctions(module, functions);
}
