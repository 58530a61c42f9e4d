//! The `bcube` command. Its code is in the library, so that tests and fuzz targets can reach it.

/// Unlike glibc's, it gives back what a large genesis file or a burst of load has taken.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    bcube::run()
}
