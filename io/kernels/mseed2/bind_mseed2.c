/* Bindings of the kernels that write miniSEED 2. */
#include "binding.h"

#include "mseed2.h"
#include "records/calendar.h"
#include "samples.h"

enum { SHORTEST_PROTOTYPE = SB_HEADER2 + 8 };

static bool lies_inside(const Py_buffer *buffer, int64_t offset, size_t length)
{
    return offset >= 0 && (uint64_t)offset + length <= (uint64_t)buffer->len;
}

/* Returns how many rows were done: fewer than all if one points outside, or `keys` is full. */
static size_t adapt_rows(const Py_buffer *buffer, sb_row *rows, size_t count, const Py_buffer *keys,
                         bool *changed)
{
    int64_t size = 0;
    for (size_t i = 0; i < count; i++) {
        sb_row *row = &rows[i];
        if (row->kind != SB_RECORD3 || !lies_inside(buffer, row->extra_offset, row->extra_length) ||
            !lies_inside(keys, size, sizeof(sb_likeness) + row->extra_length))
            return i;
        int64_t start = row->start;
        sb_likeness like = sb_adapt_row(row);
        *changed |= row->start != start || row->encoding == SB_OPAQUE;
        uint8_t *key = memcpy((uint8_t *)keys->buf + size, &like, sizeof like);
        const uint8_t *extra = (const uint8_t *)buffer->buf + row->extra_offset;
        size_t text_length = sb_lift_numbers(extra, row, key + sizeof like);
        row->extra_length = (uint32_t)(sizeof like + text_length);
        row->extra_offset = size;
        size += row->extra_length;
    }
    return count;
}

static PyObject *label_likenesses(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer buffer, table, keys;
    if (!PyArg_ParseTuple(args, "y*w*w*", &buffer, &table, &keys))
        return NULL;
    size_t count = (size_t)table.len / sizeof(sb_row), done;
    bool changed = false;
    Py_BEGIN_ALLOW_THREADS
    done = adapt_rows(&buffer, table.buf, count, &keys, &changed);
    Py_END_ALLOW_THREADS
    PyObject *firsts = done < count
                           ? PyErr_Format(PyExc_ValueError, "row %zu is no miniSEED 3 record", done)
                           : sb_labels(SB_BY_EXTRA_HEADERS, keys.buf, table.buf, count);
    PyObject *result = firsts ? Py_BuildValue("NN", firsts, PyBool_FromLong(changed)) : NULL;
    PyBuffer_Release(&buffer);
    PyBuffer_Release(&table);
    PyBuffer_Release(&keys);
    return result;
}

/* A row's prototype, or one of length 0 if it has none. Bytes and tuples do not change, so this
 * may be called without the GIL. */
static sb_prototype prototype_of(PyObject *prototypes, const sb_row *row)
{
    if (row->template < 0 || row->template >= PyTuple_GET_SIZE(prototypes))
        return (sb_prototype){0};
    PyObject *item = PyTuple_GET_ITEM(prototypes, row->template);
    if (!PyBytes_Check(item) || PyBytes_GET_SIZE(item) < SHORTEST_PROTOTYPE)
        return (sb_prototype){0};
    return (sb_prototype){(const uint8_t *)PyBytes_AS_STRING(item), (size_t)PyBytes_GET_SIZE(item)};
}

static PyObject *least_lengths2(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer table;
    PyObject *prototypes;
    unsigned shortest;
    if (!PyArg_ParseTuple(args, "w*O!I", &table, &PyTuple_Type, &prototypes, &shortest))
        return NULL;
    uint32_t least = UINT32_MAX, most = 0;
    for (sb_row *row = table.buf, *end = row + (size_t)table.len / sizeof *row; row < end; row++) {
        sb_prototype prototype = prototype_of(prototypes, row);
        size_t length = prototype.length ? shortest : 0;
        while (length != 0 && sb_data_offset(&prototype, row, length) == 0)
            length = length < SB_MAX_RECORD2 ? 2 * length : 0;
        row->length = (uint32_t)length;
        least = row->length < least ? row->length : least;
        most = row->length > most ? row->length : most;
    }
    PyBuffer_Release(&table);
    return Py_BuildValue("II", least, most);
}

/* Returns how many rows were written. */
static size_t write_rows(const Py_buffer *buffer, const sb_row *rows, size_t count,
                         PyObject *prototypes, const Py_buffer *out)
{
    int64_t size = 0;
    for (size_t i = 0; i < count; size += rows[i++].length) {
        const sb_row *row = &rows[i];
        sb_prototype prototype = prototype_of(prototypes, row);
        if (prototype.length == 0 || sb_data_offset(&prototype, row, row->length) == 0 ||
            !lies_inside(buffer, row->payload_offset, row->payload_length) ||
            !lies_inside(out, size, row->length) ||
            row->start < sb_days_before(SB_FIRST_YEAR - 1) * SB_DAY)
            return i;
        sb_write_record2(&prototype, row, (const uint8_t *)buffer->buf + row->payload_offset,
                         (uint8_t *)out->buf + size, row->length);
    }
    return count;
}

static PyObject *write_records2(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer buffer, table, out;
    PyObject *prototypes;
    if (!PyArg_ParseTuple(args, "y*y*O!w*", &buffer, &table, &PyTuple_Type, &prototypes, &out))
        return NULL;
    size_t count = (size_t)table.len / sizeof(sb_row), done;
    Py_BEGIN_ALLOW_THREADS
    done = write_rows(&buffer, table.buf, count, prototypes, &out);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&buffer);
    PyBuffer_Release(&table);
    PyBuffer_Release(&out);
    if (done < count)
        return PyErr_Format(PyExc_ValueError, "row %zu does not make a miniSEED 2 record", done);
    Py_RETURN_NONE;
}

int sb_bind_mseed2(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"label_likenesses", label_likenesses, METH_VARARGS, NULL},
        {"least_lengths2", least_lengths2, METH_VARARGS, NULL},
        {"write_records2", write_records2, METH_VARARGS, NULL},
        {0},
    };
    return PyModule_AddFunctions(module, functions);
}
