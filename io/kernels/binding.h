/* What the Python bindings share. The kernels themselves know nothing of Python. */
#ifndef SEEDBEAM_BINDING_H
#define SEEDBEAM_BINDING_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "records/label.h"

/* Label the rows. Returns a list of each label's first row, or NULL with an exception set. */
PyObject *sb_labels(sb_label_key by, const uint8_t *buffer, sb_row *rows, size_t count);

/* Each adds its functions to the module, and returns 0, or -1 with an exception set. */
int sb_bind_compare(PyObject *module);
int sb_bind_crc32c(PyObject *module);
int sb_bind_json(PyObject *module);
int sb_bind_mseed2(PyObject *module);
int sb_bind_retired(PyObject *module);
int sb_bind_paths(PyObject *module);
int sb_bind_payloads(PyObject *module);
int sb_bind_records(PyObject *module);
int sb_bind_chain(PyObject *module);
int sb_bind_repack(PyObject *module);
int sb_bind_residue(PyObject *module);

#endif
