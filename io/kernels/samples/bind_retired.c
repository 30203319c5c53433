/* The Python binding of retired.h. Each call serves many records. */
#include "binding.h"

#include <stdbool.h>

#include "retired.h"

static int64_t item(const Py_buffer *column, Py_ssize_t index)
{
    int64_t value;
    memcpy(&value, (const char *)column->buf + index * sizeof value, sizeof value);
    return value;
}

static bool within(int64_t start, int64_t count, int64_t width, Py_ssize_t size)
{
    return start >= 0 && count >= 0 && start <= size && count <= (size - start) / width;
}

static PyObject *finish(Py_buffer *buffers, int count, bool fitted)
{
    for (int i = 0; i < count; i++)
        PyBuffer_Release(&buffers[i]);
    if (!fitted)
        return PyErr_Format(PyExc_ValueError, "the records do not fit the buffers");
    Py_RETURN_NONE;
}

static bool translate_all(const Py_buffer *data, const Py_buffer *offsets, const Py_buffer *counts,
                          const Py_buffer *table, const Py_buffer *items)
{
    Py_ssize_t width = table->len / SB_WORD_COUNT, written = 0;
    if (offsets->len != counts->len || (width != 2 && width != 4 && width != 8))
        return false;
    for (Py_ssize_t i = 0; i < offsets->len / 8; i++) {
        int64_t offset = item(offsets, i), count = item(counts, i);
        if (!within(offset, count, 2, data->len) || !within(written, count, width, items->len))
            return false;
        sb_translate_words((const uint8_t *)data->buf + offset, count, table->buf, width,
                           (uint8_t *)items->buf + written);
        written += count * width;
    }
    return true;
}

static PyObject *translate_words(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[5];
    bool fitted;
    if (!PyArg_ParseTuple(args, "y*y*y*y*w*", &b[0], &b[1], &b[2], &b[3], &b[4]))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    fitted = translate_all(&b[0], &b[1], &b[2], &b[3], &b[4]);
    Py_END_ALLOW_THREADS
    return finish(b, 5, fitted);
}

static bool decode_all(const Py_buffer *data, const Py_buffer *offsets, const Py_buffer *lengths,
                       const Py_buffer *counts, const Py_buffer *samples, const Py_buffer *used,
                       const Py_buffer *outcomes)
{
    Py_ssize_t size = 8 * outcomes->len, written = 0;
    if (offsets->len != size || lengths->len != size || counts->len != size || used->len != size ||
        (uintptr_t)samples->buf % sizeof(int32_t) != 0)
        return false;
    for (Py_ssize_t i = 0; i < outcomes->len; i++) {
        int64_t offset = item(offsets, i), length = item(lengths, i), count = item(counts, i);
        if (!within(offset, length, 1, data->len) || !within(4 * written, count, 4, samples->len))
            return false;
        size_t bytes;
        ((uint8_t *)outcomes->buf)[i] = sb_usnsn_decode(
            (const uint8_t *)data->buf + offset, length, count, (int32_t *)samples->buf + written,
            &bytes);
        memcpy((char *)used->buf + 8 * i, &(int64_t){bytes}, 8);
        written += count;
    }
    return true;
}

static PyObject *decode_usnsn(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[7];
    bool fitted;
    if (!PyArg_ParseTuple(args, "y*y*y*y*w*w*w*", &b[0], &b[1], &b[2], &b[3], &b[4], &b[5], &b[6]))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    fitted = decode_all(&b[0], &b[1], &b[2], &b[3], &b[4], &b[5], &b[6]);
    Py_END_ALLOW_THREADS
    return finish(b, 7, fitted);
}

static PyMethodDef functions[] = {
    {"translate_words", translate_words, METH_VARARGS, NULL},
    {"decode_usnsn", decode_usnsn, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

int sb_bind_retired(PyObject *module)
{
    return PyModule_AddFunctions(module, functions);
}
