/* Python's view of the choice of path. */
#include "../binding.h"
#include "paths.h"

static PyObject *available_paths(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args))
{
    PyObject *names = PyList_New(0);
    const sb_path *path;
    for (size_t i = 0; names && (path = sb_available_path(i)); i++) {
        PyObject *name = PyUnicode_FromString(path->name);
        if (name == NULL || PyList_Append(names, name) < 0)
            Py_CLEAR(names);
        Py_XDECREF(name);
    }
    return names;
}

static PyObject *active_path(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args))
{
    return PyUnicode_FromString(sb_active->name);
}

/* Return 0, or -1 with a UsageError that names the `setting`. */
static int choose(const char *setting, const char *name)
{
    if (sb_use_path(name))
        return 0;
    PyObject *errors = PyImport_ImportModule("seedbeam.io.errors");
    PyObject *error = errors ? PyObject_GetAttrString(errors, "UsageError") : NULL;
    PyObject *names = error ? available_paths(NULL, NULL) : NULL;
    if (names)
        PyErr_Format(error, "%s is '%s', but this processor runs only %R", setting, name, names);
    Py_XDECREF(names);
    Py_XDECREF(error);
    Py_XDECREF(errors);
    return -1;
}

static PyObject *use_path(PyObject *Py_UNUSED(module), PyObject *args)
{
    const char *name;
    if (!PyArg_ParseTuple(args, "s:use_path", &name) || choose("the kernel path", name) < 0)
        return NULL;
    Py_RETURN_NONE;
}

int sb_bind_paths(PyObject *module)
{
    static PyMethodDef functions[] = {
        {"available_paths", available_paths, METH_NOARGS, NULL},
        {"active_path", active_path, METH_NOARGS, NULL},
        {"use_path", use_path, METH_VARARGS, NULL},
        {0},
    };
    const char *setting = "SEEDBEAM_KERNELS", *forced = getenv(setting);
    if (choose(setting, forced ? forced : "") < 0)
        return -1;
    return PyModule_AddFunctions(module, functions);
}
