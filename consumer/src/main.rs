//! The `consumer` command.

mod allocator;

use std::process::ExitCode;

fn main() -> ExitCode {
    // SAFETY: no thread has been started yet.
    #[allow(unsafe_code)]
    unsafe {
        allocator::tune();
    }
    strait_shared::exit::finish(strait_consumer::cli::main())
}
