# cimport fracsir_fast. All but stepper_of are nogil; include/fracsir_fast.h documents them.

from fracsir_fast._c_api cimport (BAD_ARGUMENT, BAD_FILE, BAD_INDEX, BAD_TIME, BAD_VALUE, BUSY, FAILED,
                                  NOT_ALLOWED, NO_MEMORY, NULL_POINTER, OK, TOO_FEW, UNKNOWN_NAME,
                                  function_call, function_free, function_gradient, function_new, function_shape,
                                  function_t, history_commit, history_free, history_gain, history_new,
                                  history_sum, history_t, last_error, last_error_text, loss_t,
                                  mittag_leffler_complex, mittag_leffler_real, model_free, model_load,
                                  model_size, model_t, nsfd_update, stepper_advance, stepper_copy, stepper_find,
                                  stepper_free, stepper_groups, stepper_load, stepper_move, stepper_new,
                                  stepper_new_even, stepper_of, stepper_read, stepper_read_rows, stepper_reset,
                                  stepper_save, stepper_set, stepper_set_groups, stepper_size, stepper_step,
                                  stepper_t)
