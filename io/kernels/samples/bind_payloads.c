/* Python's view of decoding and encoding many payloads at once. */
#include "../binding.h"
#include "payloads.h"

/* One payload in a buffer: PAYLOAD_ROW in codecs/decode.py. */
typedef struct {
    uint64_t offset, length, count, encoding;
} payload_row;

static bool is_array_of(const Py_buffer *buffer, size_t width, size_t alignment)
{
    return (size_t)buffer->len % width == 0 &&
           (buffer->len == 0 || (uintptr_t)buffer->buf % alignment == 0);
}

static bool check_arrays(const Py_buffer *rows, const Py_buffer *samples, int type)
{
    if (type != SB_TEXT && sb_sample_type(type) == type &&
        is_array_of(rows, sizeof(payload_row), _Alignof(payload_row)) &&
        is_array_of(samples, sb_width(type), sb_width(type)))
        return true;
    PyErr_SetString(PyExc_ValueError, "the rows or the samples are not an array of their type");
    return false;
}

static sb_steim_verdict decode_row(const Py_buffer *data, payload_row row, int type,
                                   uint8_t *samples, size_t room)
{
    size_t size = (size_t)data->len;
    if (row.encoding > UINT8_MAX || sb_sample_type((int)row.encoding) != type)
        return SB_STEIM_INVALID;
    if (row.offset > size || row.length > size - row.offset || room < SB_SLACK ||
        row.count > room - SB_SLACK)
        return SB_STEIM_SHORT;
    return sb_decode_payload((int)row.encoding, (const uint8_t *)data->buf + row.offset,
                             row.length, row.count, samples);
}

/* Return the first row that fails, with its verdict, or -1. */
static Py_ssize_t decode_rows(const Py_buffer *data, const Py_buffer *rows, int type,
                              const Py_buffer *samples, bool strict, sb_steim_verdict *verdict)
{
    size_t done = 0, width = sb_width(type), room = (size_t)samples->len / width;
    for (size_t i = 0; i < (size_t)rows->len / sizeof(payload_row); i++) {
        payload_row row = ((const payload_row *)rows->buf)[i];
        if (row.count == 0)
            continue;
        *verdict = decode_row(data, row, type, (uint8_t *)samples->buf + done * width, room - done);
        if (*verdict != SB_STEIM_PROVEN && (strict || *verdict != SB_STEIM_MISMATCH))
            return (Py_ssize_t)i;
        done += row.count;
    }
    return -1;
}

static PyObject *decode_payloads(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer data, rows, samples;
    int type, strict = false;
    if (!PyArg_ParseTuple(args, "y*y*iw*|p:decode_payloads", &data, &rows, &type, &samples,
                          &strict))
        return NULL;
    PyObject *result = NULL;
    if (check_arrays(&rows, &samples, type)) {
        sb_steim_verdict verdict = SB_STEIM_PROVEN;
        PyThreadState *thread = PyEval_SaveThread();
        Py_ssize_t failed = decode_rows(&data, &rows, type, &samples, strict, &verdict);
        PyEval_RestoreThread(thread);
        result = failed < 0 ? Py_NewRef(Py_None) : Py_BuildValue("ni", failed, (int)verdict);
    }
    PyBuffer_Release(&data);
    PyBuffer_Release(&rows);
    PyBuffer_Release(&samples);
    return result;
}

typedef struct {
    Py_buffer samples, rows, data;
    size_t capacity, longest;
    sb_encoder encoder;
} encoding_job;

static size_t longest_row(const encoding_job *job)
{
    const payload_row *rows = job->rows.buf;
    size_t longest = 0;
    for (size_t i = 0; i < (size_t)job->rows.len / sizeof *rows; i++)
        longest = rows[i].count > longest ? rows[i].count : longest;
    return sb_least(longest, (size_t)job->samples.len / sb_width(job->encoder.type));
}

static bool encode_rows(const encoding_job *job)
{
    payload_row *rows = job->rows.buf;
    size_t width = sb_width(job->encoder.type), left = (size_t)job->samples.len / width, end = 0;
    const uint8_t *samples = job->samples.buf;
    for (size_t i = 0; i < (size_t)job->rows.len / sizeof *rows; i++) {
        uint8_t *bytes = (uint8_t *)job->data.buf + end;
        size_t offered = sb_least(sb_least(rows[i].count, job->longest), left);
        size_t capacity = sb_least(job->capacity, (size_t)job->data.len - end);
        sb_payload payload = sb_encode_payload(&job->encoder, samples, offered, bytes, capacity);
        sb_encoded encoded = payload.encoded;
        if (encoded.count > 0 && !sb_payload_matches(&job->encoder, payload, bytes, samples))
            return false;
        rows[i] = (payload_row){end, encoded.length, encoded.count, (uint64_t)payload.encoding};
        end += encoded.length;
        samples += encoded.count * width;
        left -= encoded.count;
    }
    return left == 0;
}

static PyObject *run_encoder(encoding_job *job)
{
    if (job->encoder.wanted != SB_TEXT && sb_sample_type(job->encoder.wanted) == SB_TEXT)
        return PyErr_Format(PyExc_ValueError, "%d is no encoding of numbers", job->encoder.wanted);
    job->longest = longest_row(job);
    size_t room = job->longest + SB_SLACK;
    int32_t *scratch = PyMem_Malloc(2 * room * sizeof *scratch + sb_payload_bound(job->longest));
    if (scratch == NULL)
        return PyErr_NoMemory();
    job->encoder.whole = scratch;
    job->encoder.decoded = scratch + room;
    job->encoder.trial = (uint8_t *)(scratch + 2 * room);
    PyThreadState *thread = PyEval_SaveThread();
    bool proven = encode_rows(job);
    PyEval_RestoreThread(thread);
    PyMem_Free(scratch);
    return PyBool_FromLong(proven);
}

static PyObject *encode_payloads(PyObject *Py_UNUSED(module), PyObject *args)
{
    encoding_job job;
    int integral;
    unsigned long long capacity;
    if (!PyArg_ParseTuple(args, "y*ipiKw*w*:encode_payloads", &job.samples, &job.encoder.type,
                          &integral, &job.encoder.wanted, &capacity, &job.rows, &job.data))
        return NULL;
    job.encoder.integral = integral;
    job.capacity = capacity;
    bool usable = check_arrays(&job.rows, &job.samples, job.encoder.type);
    PyObject *result = usable ? run_encoder(&job) : NULL;
    PyBuffer_Release(&job.samples);
    PyBuffer_Release(&job.rows);
    PyBuffer_Release(&job.data);
    return result;
}

int sb_bind_payloads(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"decode_payloads", decode_payloads, METH_VARARGS, NULL},
        {"encode_payloads", encode_payloads, METH_VARARGS, NULL},
        {0},
    };
    if (PyModule_AddIntConstant(module, "DECODER_SLACK", SB_SLACK) < 0)
        return -1;
    return PyModule_AddFunctions(module, functions);
}
