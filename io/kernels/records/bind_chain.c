/* Binding of the chain kernel. Python is called once for each chain that is new to the table. */
#include "binding.h"

#include "chain.h"

enum { EXTENSION = 1001 };

/* Bytes that tell chains apart. */
typedef struct {
    char *bytes;
    size_t length, room;
    bool exhausted;
} key;

typedef struct {
    const sb_field *fields, *fields_end;
    PyObject *add, *known; /* `known` has the template for the key of each chain so far */
    key key;
    sb_blockette chain[SB_MAX_BLOCKETTES];
} labeller;

static void append(key *key, const void *bytes, size_t length)
{
    if (key->length + length > key->room) {
        char *grown = PyMem_Realloc(key->bytes, 2 * (key->length + length));
        if ((key->exhausted |= grown == NULL))
            return;
        key->bytes = grown;
        key->room = 2 * (key->length + length);
    }
    memcpy(key->bytes + key->length, bytes, length);
    key->length += length;
}

/* With all that the headers depend on, beside the chain. */
static void begin_key(key *key, const sb_row *row)
{
    int64_t annotation = row->extra_length > 0 ? row->extra_offset : -1;
    int64_t setting[] = {row->template, annotation, row->notes, row->little_header};
    key->length = 0;
    append(key, setting, sizeof setting);
}

static PyObject *finished(const key *key)
{
    return key->exhausted ? PyErr_NoMemory()
                          : PyBytes_FromStringAndSize(key->bytes, (Py_ssize_t)key->length);
}

/* The first blockette 1001 differs in every record, but all that it says is in the row. */
static PyObject *chain_key(labeller *self, const sb_row *row)
{
    int extensions = 0;
    begin_key(&self->key, row);
    for (int i = 0; i < row->blockette_count; i++) {
        const sb_blockette *each = &self->chain[i];
        bool is_in_row = each->type == EXTENSION && extensions++ == 0;
        append(&self->key, (uint32_t[]){each->type, each->length}, 2 * sizeof(uint32_t));
        append(&self->key, each->bytes, is_in_row ? 0 : each->length);
    }
    return finished(&self->key);
}

/* Takes the reference to `item`, which may be NULL with an exception set. */
static bool push(PyObject *list, PyObject *item)
{
    bool done = item != NULL && PyList_Append(list, item) == 0;
    Py_XDECREF(item);
    return done;
}

/* A field that is not plain is part of the shape, so that Python maps each such value itself. */
static PyObject *field_value(key *shape, sb_field field, const sb_blockette *blockette, bool little)
{
    char text[SB_LONGEST_PRINT];
    append(shape, &blockette->length, sizeof blockette->length);
    if ((uint32_t)field.offset + field.size > blockette->length)
        Py_RETURN_NONE;
    size_t length = sb_print_field(field, blockette->bytes + field.offset, little, text);
    bool is_plain = length > 0, is_null = is_plain && *text == 'n';
    append(shape, (bool[]){is_plain, is_null}, 2 * sizeof(bool));
    if (!is_plain)
        append(shape, blockette->bytes + field.offset, field.size);
    else if (!is_null)
        return PyBytes_FromStringAndSize(text, (Py_ssize_t)length);
    Py_RETURN_NONE;
}

static bool push_values(labeller *self, PyObject *values, const sb_blockette *each, bool little)
{
    append(&self->key, &each->type, sizeof each->type);
    bool done = push(values, PyLong_FromUnsignedLong(each->type)) &&
                push(values, PyBytes_FromStringAndSize((const char *)each->bytes, each->length));
    for (const sb_field *field = self->fields; done && field < self->fields_end; field++)
        if (field->type == each->type)
            done = push(values, field_value(&self->key, *field, each, little));
    return done;
}

/* What `add` returns for the chain, or NULL with an exception set. */
static PyObject *added(labeller *self, const sb_row *row, Py_ssize_t index)
{
    PyObject *values = PyList_New(0);
    begin_key(&self->key, row);
    for (int i = 0; values != NULL && i < row->blockette_count; i++)
        if (!push_values(self, values, &self->chain[i], row->little_header))
            Py_CLEAR(values);
    if (values == NULL)
        return NULL;
    return PyObject_CallFunction(self->add, "nNN", index, finished(&self->key), values);
}

static bool label(labeller *self, const Py_buffer *buffer, sb_row *row, Py_ssize_t index)
{
    if (row->offset < 0 || row->offset > buffer->len - row->length ||
        !sb_read_chain((const uint8_t *)buffer->buf + row->offset, row, self->chain)) {
        PyErr_Format(PyExc_ValueError, "row %zd is not that of a scanned record", index);
        return false;
    }
    PyObject *key = chain_key(self, row);
    if (key == NULL)
        return false;
    PyObject *template = Py_XNewRef(PyDict_GetItem(self->known, key));
    if (template == NULL && (template = added(self, row, index)) != NULL)
        PyDict_SetItem(self->known, key, template);
    if (!PyErr_Occurred())
        row->template = (int32_t)PyLong_AsLong(template);
    Py_XDECREF(template);
    Py_DECREF(key);
    return !PyErr_Occurred();
}

static PyObject *label_chains(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer buffer, table, fields;
    unsigned notes;
    labeller self = {0};
    if (!PyArg_ParseTuple(args, "y*w*Iy*O", &buffer, &table, &notes, &fields, &self.add))
        return NULL;
    self.fields = fields.buf;
    self.fields_end = self.fields + (size_t)fields.len / sizeof(sb_field);
    sb_row *rows = table.buf;
    bool done = (self.known = PyDict_New()) != NULL;
    for (Py_ssize_t i = 0; done && i < table.len / (Py_ssize_t)sizeof *rows; i++)
        if (rows[i].kind == SB_RECORD2 && rows[i].notes & notes)
            done = label(&self, &buffer, &rows[i], i);
    Py_XDECREF(self.known);
    PyMem_Free(self.key.bytes);
    PyBuffer_Release(&buffer);
    PyBuffer_Release(&table);
    PyBuffer_Release(&fields);
    return done ? Py_NewRef(Py_None) : NULL;
}

#define NAME(name) #name " "

int sb_bind_chain(PyObject *module)
{
    static PyMethodDef functions[] = {{"label_chains", label_chains, METH_VARARGS, NULL}, {0}};
    bool failed = PyModule_AddFunctions(module, functions) ||
                  PyModule_AddStringConstant(module, "FIELD_KINDS", SB_FIELD_KINDS(NAME));
    return failed ? -1 : 0;
}
