/* avr-libc's ATOMIC_BLOCK, on hil.h. */
#ifndef HIL_ATOMIC_H
#define HIL_ATOMIC_H

#include "../hil.h"

enum { ATOMIC_FORCEON, ATOMIC_RESTORESTATE };
static inline void hil_leave_atomic(const bool *stays_masked) { hil_mask_interrupts(*stays_masked); }

#define ATOMIC_BLOCK(restores) \
    for (bool hil_was __attribute__((cleanup(hil_leave_atomic))) = hil_mask_interrupts(true) && (restores), hil_once = true; \
         hil_once; hil_once = false)
#endif
