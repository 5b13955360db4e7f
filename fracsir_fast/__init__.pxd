# cimport fracsir_fast. All but stepper_of are nogil; include/fracsir_fast.h documents them.

from fracsir_fast._c_api cimport (BAD_ARGUMENT, BUSY, FAILED, OK, history_commit, history_free, history_gain,
                                  history_new, history_sum, history_t, mittag_leffler_complex,
                                  mittag_leffler_real, nsfd_update, stepper_move, stepper_of, stepper_read,
                                  stepper_set, stepper_size, stepper_step, stepper_t)
