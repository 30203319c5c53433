/* Bindings of the kernels that compare records. Tables are plain buffers of sb_row. */
#include "../binding.h"
#include "compare.h"

static sb_records records_of(const Py_buffer *buffer, const Py_buffer *table)
{
    return (sb_records){buffer->len ? buffer->buf : (const uint8_t *)"", (size_t)buffer->len,
                        table->buf, (size_t)table->len / sizeof(sb_row)};
}

static bool reread_rows(const sb_records *records, const sb_calendar years, sb_row *rows)
{
    for (sb_row *row = rows; row < rows + records->count; row++) {
        sb_header header;
        if (!sb_reread(records, row, years, &header))
            return false;
        row->start = header.start;
        row->rate = header.hertz;
        row->sample_count = header.sample_count;
        row->payload_offset = header.payload_offset;
    }
    return true;
}

static PyObject *reread_headers(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer buffer, table, years;
    if (!PyArg_ParseTuple(args, "y*w*y*:reread_headers", &buffer, &table, &years))
        return NULL;
    sb_records records = records_of(&buffer, &table);
    bool fits = years.len == sizeof(sb_calendar) && reread_rows(&records, years.buf, table.buf);
    PyBuffer_Release(&buffer);
    PyBuffer_Release(&table);
    PyBuffer_Release(&years);
    return fits ? Py_NewRef(Py_None)
                : PyErr_Format(PyExc_ValueError, "a row leads outside the buffer or the years");
}

static PyObject *keep_verbatim(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer source, source_rows, data, data_rows, years, marks;
    int decoded;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*pw*:keep_verbatim", &source, &source_rows, &data,
                          &data_rows, &years, &decoded, &marks))
        return NULL;
    sb_pairs pairs = {records_of(&source, &source_rows), records_of(&data, &data_rows), years.buf,
                      decoded};
    size_t count = (size_t)marks.len;
    bool fits = years.len == sizeof(sb_calendar) && pairs.source.count == count &&
                pairs.data.count == count;
    sb_tally kept = {0};
    Py_BEGIN_ALLOW_THREADS
    if (fits)
        kept = sb_keep_verbatim(&pairs, marks.buf);
    Py_END_ALLOW_THREADS
    Py_buffer *held[] = {&source, &source_rows, &data, &data_rows, &years, &marks};
    for (size_t i = 0; i < sizeof held / sizeof *held; i++)
        PyBuffer_Release(held[i]);
    return fits ? Py_BuildValue("nn", (Py_ssize_t)kept.records, (Py_ssize_t)kept.samples)
                : PyErr_Format(PyExc_ValueError, "the tables or the years have the wrong length");
}

static PyObject *find_wrong_crc(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer buffer, table;
    if (!PyArg_ParseTuple(args, "y*y*:find_wrong_crc", &buffer, &table))
        return NULL;
    sb_records records = records_of(&buffer, &table);
    size_t index = sb_find_wrong_crc(&records);
    PyBuffer_Release(&buffer);
    PyBuffer_Release(&table);
    return index < records.count ? PyLong_FromSize_t(index) : Py_NewRef(Py_None);
}

int sb_bind_compare(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"reread_headers", reread_headers, METH_VARARGS, NULL},
        {"keep_verbatim", keep_verbatim, METH_VARARGS, NULL},
        {"find_wrong_crc", find_wrong_crc, METH_VARARGS, NULL},
        {0},
    };
    bool failed = PyModule_AddFunctions(module, functions) ||
                  PyModule_AddIntConstant(module, "LAST_YEAR", SB_LAST_YEAR);
    return failed ? -1 : 0;
}
