/* flintcore's one C extension. Each file beside this one supplies a table of functions. */

#include "numbers.h"

#define INTERFACE 10 /* as in __init__.py, which ignores a module built from other sources */

extern PyMethodDef taylor_methods[], sweep_methods[], order_basis_methods[], linear_cell_methods[], prufer_methods[];
extern PyMethodDef linear_sweep_methods[], collocation_methods[], collocation_program_methods[];

static PyMethodDef *const tables[] = {taylor_methods, sweep_methods, order_basis_methods, linear_cell_methods, prufer_methods,
                                      linear_sweep_methods, collocation_methods, collocation_program_methods};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_kernel", "Inner loops on power series.", 0, NULL, NULL, NULL, NULL, NULL,
};

PyMODINIT_FUNC PyInit__kernel(void) {
    PyObject *module = PyModule_Create(&definition);
    int failed = !module || PyModule_AddIntMacro(module, INTERFACE) || PyModule_AddIntMacro(module, LIMB_BITS);
    for (size_t i = 0; !failed && i < sizeof tables / sizeof *tables; i++)
        failed = PyModule_AddFunctions(module, tables[i]);
    if (failed) Py_CLEAR(module);
    return module;
}
