/* The Python binding: one function per kernel, and the choice of instruction set. */

/* Free-threaded Python has no limited API; setup.py defines this macro there. */
#ifndef Py_GIL_DISABLED
#define Py_LIMITED_API 0x030B0000
#endif
#include <Python.h>

/* The headers of Python 3.12.1 and 3.13.0 make these return their object without a new
 * reference, even for the limited API of 3.11. On 3.11, where the objects can still be
 * freed, each call would then bring the interpreter one step closer to an abort. */
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#undef Py_RETURN_FALSE
#undef Py_RETURN_NOTIMPLEMENTED
#define Py_RETURN_NONE return Py_NewRef(Py_None)
#define Py_RETURN_TRUE return Py_NewRef(Py_True)
#define Py_RETURN_FALSE return Py_NewRef(Py_False)
#define Py_RETURN_NOTIMPLEMENTED return Py_NewRef(Py_NotImplemented)

#include "kernels.h"

#include "arguments.h"

/* In order: each needs the processor to have all those before it. */
static const char *const instruction_sets[] = {"baseline", "avx2", "avx512"};
static int n_supported = 1, chosen;

#define FUNCTION(name) static PyObject *name(PyObject *Py_UNUSED(module), PyObject *args)
#define PARSE(...) \
    call c = {0};  \
    if (!PyArg_ParseTuple(args, __VA_ARGS__)) return NULL
/* Unless a check has failed, evaluate a status without the GIL. Then return. */
#define RUN(expression)                              \
    status outcome = DONE;                           \
    if (!c.failed) {                                 \
        PyThreadState *thread = PyEval_SaveThread(); \
        outcome = (expression);                      \
        PyEval_RestoreThread(thread);                \
    }                                                \
    return finish(&c, outcome)

static const char *const MISMATCH = "a kernel's operator does not fit its rows";

#include "inverted/binding.h"
#include "neighbors/binding.h"
#include "projection/binding.h"
#include "series/binding.h"

#include "minkowski/binding.h"

FUNCTION(supported_instruction_sets) {
    if (!PyArg_ParseTuple(args, "")) return NULL;
    PyObject *names = PyTuple_New(n_supported);
    for (int i = 0; names && i < n_supported; i++) {
        PyObject *name = PyUnicode_FromString(instruction_sets[i]);
        if (!name || PyTuple_SetItem(names, i, name)) Py_CLEAR(names);
    }
    return names;
}

FUNCTION(use_instruction_set) {
    const char *name;
    if (!PyArg_ParseTuple(args, "s", &name)) return NULL;
    for (int i = 0; i < n_supported; i++)
        if (!strcmp(name, instruction_sets[i])) {
            chosen = i;
            Py_RETURN_NONE;
        }
    return PyErr_Format(PyExc_ValueError, "this processor has no instruction set %s", name);
}

#define METHOD(name) {#name, name, METH_VARARGS, NULL}
static PyMethodDef methods[] = {
    INVERTED_METHODS NEIGHBORS_METHODS PROJECTION_METHODS SERIES_METHODS METHOD(
        supported_instruction_sets),
    MINKOWSKI_METHODS METHOD(use_instruction_set),
    {NULL, NULL, 0, NULL},
};

static PyModuleDef_Slot slots[] = {
#ifdef Py_GIL_DISABLED
    /* Calls share only `chosen`, which nothing but tests and benchmarks changes. */
    {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
    {0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "_compiled",
    .m_doc = "The compiled kernels. interface.py documents them.",
    .m_methods = methods,
    .m_slots = slots,
};

PyMODINIT_FUNC PyInit__compiled(void) {
    n_supported = 1 + cpu_has_avx2() + cpu_has_avx512();
    chosen = n_supported - 1;
    return PyModuleDef_Init(&definition);
}
