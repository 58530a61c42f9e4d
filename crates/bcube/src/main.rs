//! The `bcube` command. Its code is in the library, so that tests and fuzz targets can reach it.

fn main() -> std::process::ExitCode {
    bcube::run()
}
