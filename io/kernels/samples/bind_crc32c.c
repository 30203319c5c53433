/* Python's view of CRC-32C. */
#include "../binding.h"
#include "crc32c.h"

static PyObject *crc32c(PyObject *Py_UNUSED(module), PyObject *args, PyObject *keywords)
{
    static char *names[] = {"data", "crc", NULL};
    Py_buffer data;
    unsigned int crc = 0;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "y*|I:crc32c", names, &data, &crc))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    crc = sb_crc32c(crc, data.buf, (size_t)data.len);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&data);
    return PyLong_FromUnsignedLong(crc);
}

static PyObject *crc32c_combine(PyObject *Py_UNUSED(module), PyObject *args)
{
    unsigned int first, second;
    long long length;
    if (!PyArg_ParseTuple(args, "IIL:crc32c_combine", &first, &second, &length))
        return NULL;
    if (length < 0)
        return PyErr_Format(PyExc_ValueError, "a length cannot be %lld", length);
    return PyLong_FromUnsignedLong(sb_crc32c_combine(first, second, (uint64_t)length));
}

int sb_bind_crc32c(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"crc32c", (PyCFunction)(void (*)(void))crc32c, METH_VARARGS | METH_KEYWORDS, NULL},
        {"crc32c_combine", crc32c_combine, METH_VARARGS, NULL},
        {0},
    };
    return PyModule_AddFunctions(module, functions);
}
