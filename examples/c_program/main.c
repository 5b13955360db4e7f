/* A C program with its own main. It starts Python, which fracsir_fast cannot do without, and then runs a model
   file. build.py compiles it. Usage: ./outbreak outbreak.toml */
#include <fracsir_fast.h>

#include <stdio.h>
#include <stdlib.h>

static const fracsir_api *fracsir;

static void need(int success)
{
    if (success) return;
    fprintf(stderr, "error %d: %s\n", fracsir->last_error(), fracsir->last_error_text());
    exit(1);
}

/* Cut contacts while over 5% are infected, and compare with a branch on which nothing is done after day 20. */
static void simulate(const fracsir_model *model)
{
    double y[3], other[3];
    need(fracsir->model_size(model) == 3);
    fracsir_stepper *stepper = fracsir->stepper_new(model, NULL, 0, 1e-8), *branch = NULL;
    need(stepper != NULL);
    for (int day = 1; day <= 100; day++) {
        need(fracsir->stepper_advance(stepper, day, NULL) == FRACSIR_OK);
        need(fracsir->stepper_read(stepper, NULL, y) == FRACSIR_OK);
        if (day == 20) {
            need((branch = fracsir->stepper_copy(stepper)) != NULL);
            need(fracsir->stepper_set(branch, "beta", 0.6) == FRACSIR_OK);
        }
        need(fracsir->stepper_set(stepper, "beta", y[1] > 0.05 ? 0.15 : 0.6) == FRACSIR_OK);
    }
    need(fracsir->stepper_advance(branch, 100, NULL) == FRACSIR_OK);
    need(fracsir->stepper_read(branch, NULL, other) == FRACSIR_OK);
    printf("recovered: %.9f, or %.9f without measures\n", y[2], other[2]);
    need(fracsir->stepper_save(stepper, "outbreak.stepper") == FRACSIR_OK);
    if (fracsir->stepper_advance(stepper, 50, NULL) == FRACSIR_BAD_TIME) puts(fracsir->last_error_text());
    fracsir->stepper_free(branch);
    fracsir->stepper_free(stepper);
}

static const double days[] = {10, 20, 30}, seen[] = {0.02, 0.15, 0.12};

static int squared_error(const double *y, double *weights, void *total)
{
    for (int k = 0; k < 3; k++) {
        *(double *)total += (y[k] - seen[k]) * (y[k] - seen[k]);
        weights[k] = 2 * (y[k] - seen[k]);
    }
    return 0;
}

static void differentiate(const fracsir_model *model)
{
    const char *numbers[] = {"beta", "alpha", NULL}, *series[] = {"I", NULL};
    double p[] = {0.6, 0.9}, loss = 0, gradient[2];
    fracsir_function *function = fracsir->function_new(model, NULL, 0, 1e-10, 3, days, numbers, series);
    need(function != NULL);
    need(fracsir->function_gradient(function, p, squared_error, &loss, gradient) == FRACSIR_OK);
    printf("loss: %.9f, with the gradient %.9f, %.9f\n", loss, gradient[0], gradient[1]);
    fracsir->function_free(function);
}

int main(int count, char **arguments)
{
    PyConfig config;
    if (count != 2) return fputs("give a model file\n", stderr), 2;
    PyConfig_InitPythonConfig(&config);
    config.install_signal_handlers = 0;
    /* Python finds its packages from where its program is, which may be in a virtual environment. */
    PyStatus status = PyConfig_SetBytesString(&config, &config.executable, PYTHON_PROGRAM);
    if (!PyStatus_Exception(status)) status = Py_InitializeFromConfig(&config);
    PyConfig_Clear(&config);
    if (PyStatus_Exception(status)) Py_ExitStatusException(status);
    if ((fracsir = fracsir_import()) == NULL) return PyErr_Print(), 1;

    Py_BEGIN_ALLOW_THREADS /* from here on, any thread may call the table */
    fracsir_model *model = fracsir->model_load(arguments[1]);
    need(model != NULL);
    simulate(model);
    differentiate(model);
    fracsir->model_free(model);
    Py_END_ALLOW_THREADS

    return Py_FinalizeEx() < 0;
}
