/* The extension module: it gathers the bindings of each group of kernels. */
#include "binding.h"

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1};

PyMODINIT_FUNC PyInit__native(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module == NULL)
        return NULL;
    if (sb_bind_paths(module) < 0 || sb_bind_crc32c(module) < 0 || sb_bind_retired(module) < 0 ||
        sb_bind_payloads(module) < 0 || sb_bind_residue(module) < 0 ||
        sb_bind_records(module) < 0 || sb_bind_repack(module) < 0 || sb_bind_json(module) < 0 ||
        sb_bind_mseed2(module) < 0 || sb_bind_compare(module) < 0 || sb_bind_chain(module) < 0)
        Py_CLEAR(module);
    return module;
}
