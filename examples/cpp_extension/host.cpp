// A C++ extension module that drives a stepper through the header, without the GIL.
#include <fracsir_fast.h>

#include <vector>

static const fracsir_api *fracsir;

// campaign(stepper, rounds, steps, share): after every `steps` steps, move a share of the first compartment
// to the last. Gives what was moved in all.
static PyObject *campaign(PyObject *, PyObject *args)
{
    PyObject *object;
    int rounds, status = FRACSIR_OK;
    long long steps;
    double share, doses = 0;
    if (!PyArg_ParseTuple(args, "OiLd", &object, &rounds, &steps, &share)) return nullptr;
    fracsir_stepper *stepper = fracsir->stepper_of(object);
    if (stepper == nullptr) return nullptr;
    const int size = fracsir->stepper_size(stepper);
    std::vector<double> y(size);

    Py_BEGIN_ALLOW_THREADS
    for (int round = 0; round < rounds && status == FRACSIR_OK; round++) {
        status = fracsir->stepper_step(stepper, steps, nullptr);
        if (status == FRACSIR_OK) status = fracsir->stepper_read(stepper, nullptr, y.data());
        if (status == FRACSIR_OK) status = fracsir->stepper_move(stepper, 0, size - 1, share * y[0]);
        doses += share * y[0];
    }
    Py_END_ALLOW_THREADS

    if (status != FRACSIR_OK) return PyErr_Format(PyExc_RuntimeError, "the stepper gave status %d", status);
    return PyFloat_FromDouble(doses);
}

static PyMethodDef methods[] = {{"campaign", campaign, METH_VARARGS, "Vaccinate in pulses."}, {}};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, "host", nullptr, -1, methods, {}, {}, {}, {}};

PyMODINIT_FUNC PyInit_host()
{
    fracsir = fracsir_import();
    return fracsir == nullptr ? nullptr : PyModule_Create(&module);
}
