//! Installs mimalloc as the program's allocator, and sets how soon it returns freed memory.

#![allow(unsafe_code)]

use std::ffi::c_long;

use libmimalloc_sys::{mi_option_set_default, mi_option_t};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay`, which the bindings do not name.
const PURGE_DELAY: mi_option_t = 15;
/// With mimalloc's default of a second, the freed queues of two closed Kafka clients can still be resident beside
/// those of the live one. A much shorter delay than this costs page faults.
const PURGE_DELAY_MS: c_long = 200;

/// Makes mimalloc return freed memory to the system sooner, unless `MIMALLOC_PURGE_DELAY` is set.
///
/// # Safety
/// No other thread may be running.
pub unsafe fn tune() {
    // SAFETY: the caller rules out a race, and only numbers are passed.
    unsafe { mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MS) };
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_option_still_has_its_number() {
        // SAFETY: nothing in the tests sets an option.
        let default = unsafe { libmimalloc_sys::mi_option_get(super::PURGE_DELAY) };
        assert_eq!(default, 1_000, "look the number of `mi_option_purge_delay` up in mimalloc.h");
    }
}
