/* A stand-in for Python, on a system for which we have an emulator but no interpreter.
 *
 * It loads the extension, reads calls from standard input, and writes their results to
 * standard output. remote_kernels.py is the other end, and describes the messages. Only
 * the part of Python's API that the bindings use is here: add what a new binding needs.
 */
#define Py_LIMITED_API 0x030B0000
#ifdef _WIN32
#define PyAPI_FUNC(type) __declspec(dllexport) type
#define PyAPI_DATA(type) extern __declspec(dllexport) type
#endif
#include <Python.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#ifdef _WIN32
#include <fcntl.h>
#include <windows.h>
#else
#include <dlfcn.h>
#endif

enum kind { NONE, INTEGER, NUMBER, TEXT, TUPLE, ARRAY, CAPSULE };
enum { IS_WRITABLE = 1, IS_C_ORDER = 2, IS_F_ORDER = 4 };

typedef struct object {
    PyObject header;
    enum kind kind;
    int64_t integer, length;
    double number;
    char *bytes; /* Of a text, or from an array's lowest address to its highest. */
    PyObject **items;
    Py_buffer view;
    int64_t array_flags;
    int was_lent_for_writing;
    struct object *next_array;
    void *pointer; /* Of a capsule. */
} object;

#define AS_OBJECT(pointer) ((object *)(pointer))

static void stop(const char *why) {
    fprintf(stderr, "driver: %s\n", why);
    exit(1);
}

/* Memory and objects last until the end of the call. References are not counted. */

typedef struct block {
    struct block *earlier;
    _Alignas(16) char bytes[];
} block;
static block *last_block;

static void *allocate(size_t n_bytes) {
    block *fresh = calloc(sizeof(block) + n_bytes + 1, 1);
    if (!fresh) stop("out of memory");
    fresh->earlier = last_block;
    last_block = fresh;
    return fresh->bytes;
}

static void free_all(void) {
    for (block *earlier; last_block; last_block = earlier) {
        earlier = last_block->earlier;
        free(last_block);
    }
}

void *PyMem_Malloc(size_t n_bytes) { return allocate(n_bytes); }
void *PyMem_Calloc(size_t n_items, size_t size) { return allocate(n_items * size); }
void PyMem_Free(void *memory) {}

static object *new_object(enum kind kind) {
    /* A type is nothing but its flags, which is all that PyTuple_Check reads. */
    static unsigned long tuple_flags = Py_TPFLAGS_TUPLE_SUBCLASS, other_flags;
    object *o = allocate(sizeof(object));
    o->header.ob_refcnt = 1 << 20;
    o->header.ob_type = (PyTypeObject *)(kind == TUPLE ? &tuple_flags : &other_flags);
    o->kind = kind;
    return o;
}

PyObject _Py_NoneStruct;
static enum kind kind_of(PyObject *o) { return o == Py_None ? NONE : AS_OBJECT(o)->kind; }
void _Py_Dealloc(PyObject *o) {}
unsigned long PyType_GetFlags(PyTypeObject *type) { return type ? *(unsigned long *)type : 0; }

/* Errors. An exception's class is its name. */

PyObject *PyExc_ValueError = (PyObject *)"ValueError", *PyExc_TypeError = (PyObject *)"TypeError";
static const char *error_name, *error_message;

void PyErr_SetString(PyObject *name, const char *message) {
    error_name = (const char *)name;
    error_message = message;
}

PyObject *PyErr_Format(PyObject *name, const char *format, ...) {
    PyErr_SetString(name, format);
    return NULL;
}

PyObject *PyErr_NoMemory(void) { return PyErr_Format((PyObject *)"MemoryError", ""); }

/* Values. */

PyObject *PyLong_FromLongLong(long long value) {
    object *o = new_object(INTEGER);
    o->integer = value;
    return &o->header;
}

PyObject *PyLong_FromLong(long value) { return PyLong_FromLongLong(value); }
PyObject *PyLong_FromSsize_t(Py_ssize_t value) { return PyLong_FromLongLong(value); }
PyObject *PyLong_FromSize_t(size_t value) { return PyLong_FromLongLong(value); }
PyObject *PyBool_FromLong(long value) { return PyLong_FromLongLong(value != 0); }

PyObject *PyFloat_FromDouble(double value) {
    object *o = new_object(NUMBER);
    o->number = value;
    return &o->header;
}

PyObject *PyUnicode_FromString(const char *text) {
    object *o = new_object(TEXT);
    o->length = strlen(text);
    o->bytes = strcpy(allocate(o->length), text);
    return &o->header;
}

PyObject *PyTuple_New(Py_ssize_t length) {
    object *o = new_object(TUPLE);
    o->length = length;
    o->items = allocate(length * sizeof(PyObject *));
    return &o->header;
}

int PyTuple_SetItem(PyObject *tuple, Py_ssize_t index, PyObject *item) {
    AS_OBJECT(tuple)->items[index] = item;
    return 0;
}

Py_ssize_t PyTuple_Size(PyObject *tuple) {
    if (kind_of(tuple) == TUPLE) return AS_OBJECT(tuple)->length;
    return PyErr_SetString(PyExc_TypeError, "not a tuple"), -1;
}

PyObject *PyTuple_GetItem(PyObject *tuple, Py_ssize_t index) {
    return AS_OBJECT(tuple)->items[index];
}

PyObject *PyCapsule_New(void *pointer, const char *name, PyCapsule_Destructor destructor) {
    object *o = new_object(CAPSULE);
    o->pointer = pointer;
    return &o->header;
}

int PyCapsule_IsValid(PyObject *capsule, const char *name) { return kind_of(capsule) == CAPSULE; }

void *PyCapsule_GetPointer(PyObject *capsule, const char *name) {
    if (kind_of(capsule) == CAPSULE) return AS_OBJECT(capsule)->pointer;
    return PyErr_Format(PyExc_ValueError, "not a capsule");
}

/* Store one argument, whose format is `code`, at `place`. Return 0 if its kind is wrong. */
static int convert(PyObject *argument, char code, void *place) {
    const object *o = AS_OBJECT(argument);
    enum kind kind = kind_of(argument);
    if (code == 'O') return *(PyObject **)place = argument, 1;
    if (code == 's') return kind == TEXT && (*(char **)place = o->bytes);
    if (kind != INTEGER && !(kind == NUMBER && strchr("df", code))) return 0;
    double number = kind == NUMBER ? o->number : o->integer;
    if (code == 'd')
        *(double *)place = number;
    else if (code == 'f')
        *(float *)place = number;
    else if (code == 'p')
        *(int *)place = o->integer != 0;
    else if (strchr("iI", code))
        *(int *)place = o->integer;
    else if (strchr("lk", code))
        *(long *)place = o->integer;
    else if (strchr("nLK", code))
        *(long long *)place = o->integer;
    else
        stop("a binding uses a format that convert() lacks");
    return 1;
}

int PyArg_ParseTuple(PyObject *arguments, const char *format, ...) {
    const object *tuple = AS_OBJECT(arguments);
    va_list places;
    va_start(places, format);
    int fits = kind_of(arguments) == TUPLE, are_optional = 0;
    for (int i = 0; fits && i < tuple->length; i++) {
        if (*format == '|') are_optional = 1, format++;
        fits = *format && convert(tuple->items[i], *format++, va_arg(places, void *));
    }
    va_end(places);
    if (fits && (are_optional || !*format || *format == '|')) return 1;
    PyErr_SetString(PyExc_TypeError, "the arguments do not fit the format");
    return 0;
}

int PyObject_GetBuffer(PyObject *array, Py_buffer *view, int flags) {
    if (kind_of(array) != ARRAY) return PyErr_SetString(PyExc_TypeError, "not an array"), -1;
    object *o = AS_OBJECT(array);
    int needed = flags & PyBUF_WRITABLE ? IS_WRITABLE : 0;
    if ((flags & PyBUF_C_CONTIGUOUS) == PyBUF_C_CONTIGUOUS) needed |= IS_C_ORDER;
    if ((flags & PyBUF_F_CONTIGUOUS) == PyBUF_F_CONTIGUOUS) needed |= IS_F_ORDER;
    if (needed & ~o->array_flags)
        return PyErr_SetString(PyExc_ValueError, "the array is read-only or not contiguous"), -1;
    o->was_lent_for_writing |= flags & PyBUF_WRITABLE;
    *view = o->view;
    return 0;
}

void PyBuffer_Release(Py_buffer *view) {}
PyThreadState *PyEval_SaveThread(void) { return NULL; }
void PyEval_RestoreThread(PyThreadState *thread) {}
PyObject *PyModuleDef_Init(PyModuleDef *definition) { return (PyObject *)definition; }

/* Messages. */

static void *read_into(void *place, size_t n_bytes) {
    if (fread(place, 1, n_bytes, stdin) != n_bytes) exit(0); /* The tests are over. */
    return place;
}

static int64_t read_integer(void) { return *(int64_t *)read_into(&(int64_t){0}, 8); }
static void write_integer(int64_t value) { fwrite(&value, 8, 1, stdout); }

static void *read_bytes(int64_t n_bytes) { return read_into(allocate(n_bytes), n_bytes); }

/* The arrays of this request, the last first. */
static object *arrays;

static void read_array(object *o) {
    Py_buffer *view = &o->view;
    view->format = read_bytes(read_integer());
    o->array_flags = read_integer();
    view->readonly = !(o->array_flags & IS_WRITABLE);
    view->len = read_integer();
    view->itemsize = read_integer();
    view->ndim = read_integer();
    view->shape = read_bytes(8 * view->ndim);
    view->strides = read_bytes(8 * view->ndim);
    /* The copy starts at the same place in a cache line as the original. */
    int64_t place_in_line = read_integer(), first_item = read_integer();
    o->length = read_integer();
    char *room = allocate(o->length + 64);
    o->bytes = read_into(room + (place_in_line - (uintptr_t)room) % 64, o->length);
    view->buf = o->bytes + first_item;
    o->next_array = arrays;
    arrays = o;
}

static const PyMethodDef *functions;
static PyObject *read_value(void);

static PyObject *read_and_call(void) {
    PyCFunction function = functions[read_integer()].ml_meth;
    return function(NULL, read_value());
}

static PyObject *read_value(void) {
    enum kind kind = read_integer();
    if (kind == NONE) return Py_None;
    if (kind == CAPSULE) return read_and_call();
    if (kind == TEXT) return PyUnicode_FromString(read_bytes(read_integer()));
    object *o = kind == TUPLE ? AS_OBJECT(PyTuple_New(read_integer())) : new_object(kind);
    if (kind == INTEGER) o->integer = read_integer();
    if (kind == NUMBER) read_into(&o->number, 8);
    if (kind == ARRAY) read_array(o);
    for (int i = 0; kind == TUPLE && i < o->length; i++) o->items[i] = read_value();
    return &o->header;
}

static void write_value(PyObject *value) {
    const object *o = AS_OBJECT(value);
    enum kind kind = kind_of(value);
    write_integer(kind);
    if (kind == INTEGER) write_integer(o->integer);
    if (kind == NUMBER) fwrite(&o->number, 8, 1, stdout);
    if (kind == TEXT || kind == TUPLE || kind == ARRAY) write_integer(o->length);
    if (kind == TEXT || kind == ARRAY) fwrite(o->bytes, 1, o->length, stdout);
    for (int i = 0; kind == TUPLE && i < o->length; i++) write_value(o->items[i]);
}

#ifdef KERNELS_ARE_LINKED_IN
PyObject *PyInit__compiled(void);
static PyObject *load(const char *path) { return PyInit__compiled(); }
#else
static PyObject *load(const char *path) {
#ifdef _WIN32
    void *initialise = GetProcAddress(LoadLibraryA(path), "PyInit__compiled");
    if (!initialise) stop("the extension does not load: does it call a function that we lack?");
#else
    void *library = dlopen(path, RTLD_NOW);
    if (!library) stop(dlerror());
    void *initialise = dlsym(library, "PyInit__compiled");
#endif
    return ((PyObject * (*)(void)) initialise)();
}
#endif

int main(int n_words, char **words) {
#ifdef _WIN32
    _setmode(0, _O_BINARY);
    _setmode(1, _O_BINARY);
#endif
    functions = ((PyModuleDef *)load(words[1]))->m_methods;
    for (int i = 0; functions[i].ml_name; i++)
        write_value(PyUnicode_FromString(functions[i].ml_name));
    write_value(Py_None);
    for (;;) {
        fflush(stdout);
        free_all();
        arrays = NULL;
        PyObject *result = read_and_call();
        write_value(result ? Py_None : PyUnicode_FromString(error_name));
        write_value(result ? result : PyUnicode_FromString(error_message));
        for (object *array = arrays; array; array = array->next_array)
            write_value(array->was_lent_for_writing ? &array->header : Py_None);
    }
}
